"""Names as small integers."""

from collections.abc import Iterable, Mapping
from itertools import compress, count, repeat

import numpy as np

from ..kernels.arrays import Flags, Ints


class Names:
    """Ids are only ever added, so a snapshot in another thread may keep reading `texts`."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self.texts = list(texts)
        self.ids = {text: number for number, text in enumerate(self.texts)}

    def intern(self, text: str) -> int:
        number = self.ids.setdefault(text, len(self.texts))
        if number == len(self.texts):
            self.texts.append(text)
        return number

    def extend(self, fresh: Mapping[str, int]) -> None:
        """With what `numbered` found."""
        self.texts += fresh
        self.ids |= fresh


def numbered(known: Mapping[str, int], keys: list[str], is_wanted: Flags) -> tuple[Ints, dict[str, int]]:
    """The number of each key, or -1, if the wanted ones that are not known were added in turn; and those."""
    numbers = np.fromiter(map(known.get, keys, repeat(-1)), np.int64, len(keys))
    is_unknown = numbers < 0
    if not (is_fresh := is_unknown & is_wanted).any():
        return numbers, {}
    fresh = dict(zip(dict.fromkeys(compress(keys, is_fresh.tolist())), count(len(known))))
    numbers[is_unknown] = np.fromiter(
        map(fresh.get, compress(keys, is_unknown.tolist()), repeat(-1)), np.int64
    )
    return numbers, fresh
