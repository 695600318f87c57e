"""GPU types that are not simply a kind of whole GPU: MIG slices, and a choice of several."""

import re
from collections.abc import Callable

# 1g.10gb anywhere; a bare 3g only after a model that can be sliced, since elsewhere it may be gigabytes.
_SLICE = re.compile(
    r"(?<![a-z0-9])\dg[._-]?\d+g|(?<![a-z])mig(?![a-z])|(?:^|[abh][1-8]0+(?:[._-].*)?[._ -])[1-47]g$",
    re.IGNORECASE,
)
_ANY = {"any", "*", "all", "-", "n/a", "na", "nan", "none", "null", "(null)", "\\n"}
_EITHER = re.compile(r"[|;,]| or ", re.IGNORECASE)
_PERHAPS_EITHER = re.compile(r"[/\s]+")
_LIST = re.compile(r"[\[({](.*)[\])}]")


def is_slice(gpu_type: str) -> bool:
    """Whether the type is a MIG slice, as 1g.10gb is. A slice serves no demand for whole GPUs."""
    return _SLICE.search(gpu_type) is not None


def types_in(text: str, is_known: Callable[[str], bool]) -> list[str]:
    """The types of which any will do, from t4|v100 or ["t4", "v100"]. None for a job that takes any.

    A slash or a space may be part of one name, and divides only types that are known.
    """
    if is_known(text):
        return [text]
    if text.strip().lower() in _ANY:
        return []
    inner = listed[1] if (listed := _LIST.fullmatch(text)) else text
    names = [name for part in _EITHER.split(inner) if (name := part.strip(" '\""))]
    if len(names) == 1 and all(map(is_known, parts := _PERHAPS_EITHER.split(names[0]))):
        return parts
    return names
