"""JSON market files."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from ...schemas.inputs.decode import nests_too_deeply
from ...schemas.inputs.market_check import Unreadable
from ...schemas.values import limits
from .limits import MAX_ROWS, MAX_VALUES

TOO_DEEP = f"nests over the limit of {limits.MAX_NESTING} levels"
TOO_MANY_VALUES = f"holds over the limit of {MAX_VALUES:,} values"
TOO_MANY_ROWS = f"holds over the limit of {MAX_ROWS:,} rows"
GIVEN_TWICE = Unreadable("is given twice; keep one")


def read_json(content: bytes, path: Path, by_column: bool) -> Any:
    count, short_cut = bytes.count, None
    if by_column:
        from ...schemas.inputs.structs import count_byte as count
        from .json_columns import read_by_column as short_cut
    # A list takes the memory of several plain values.
    objects, lists = count(content, b"{"), count(content, b"[")
    if objects > MAX_ROWS:
        raise InputError.at(path, TOO_MANY_ROWS)
    if count(content, b",") + objects + 4 * lists > MAX_VALUES:
        raise InputError.at(path, TOO_MANY_VALUES)
    # Scanning a large file would take longer than parsing it. Further in, the parser or the schema objects.
    if nests_too_deeply(content[:100_000].decode(errors="replace")):
        raise InputError.at(path, TOO_DEEP)
    try:
        return (short_cut and short_cut(content, _parse)) or _parse(content)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError.at(place, f"is not valid JSON: {_explain(error)}") from None
    except RecursionError:
        raise InputError.at(path, TOO_DEEP) from None
    except ValueError:
        raise InputError.at(path, "holds a number with thousands of digits") from None


def _parse(content: bytes) -> Any:
    return json.loads(content.decode(errors="surrogatepass"), object_pairs_hook=_fields)


def _fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1:
                fields[name] = GIVEN_TWICE
    return fields


def _explain(error: json.JSONDecodeError) -> str:
    ahead = error.doc[error.pos : error.pos + 2]
    if error.msg == "Extra data":
        return "more follows the end of the document (an event log is for `replay` or `send`)"
    if not ahead:
        return "the file ends too soon"
    if ahead.startswith(("//", "/*", "#")):
        return "JSON has no comments; remove this one, or use YAML"
    if ahead[0] in "]}" and error.doc[: error.pos].rstrip().endswith(","):
        return f"remove the comma before this {ahead[0]}"
    if ahead[0] in "'\u2018\u2019\u201c\u201d":
        return f'use straight double quotes ("), not {ahead[0]}'
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at")
