"""Names as small integers."""

from collections.abc import Iterable, Mapping
from itertools import count, repeat

import numpy as np

from ..kernels.arrays import Flags, Ids, Ints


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


def numbered(
    known: Mapping[str, int], texts: list[str], codes: Ids, is_wanted: Flags
) -> tuple[Ints, dict[str, int]]:
    """The id of each `texts[code]`, or -1, if the wanted ones that are new were added in turn; and those."""
    is_used = np.zeros(len(texts), np.bool_)
    is_used[codes] = True
    used, ids = is_used.nonzero()[0], np.empty(len(texts), np.int64)
    ids[used] = _ids_of(known, texts, used)
    is_fresh = (ids[codes] < 0) & is_wanted
    if fresh := dict(zip(dict.fromkeys(map(texts.__getitem__, codes[is_fresh].tolist())), count(len(known)))):
        unknown = used[ids[used] < 0]
        ids[unknown] = _ids_of(fresh, texts, unknown)
    return ids[codes], fresh


def _ids_of(known: Mapping[str, int], texts: list[str], codes: Ints) -> Ints:
    return np.fromiter(
        map(known.get, map(texts.__getitem__, codes.tolist()), repeat(-1)), np.int64, len(codes)
    )
