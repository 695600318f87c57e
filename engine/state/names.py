"""Names as small integers."""

from collections.abc import Iterable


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
