"""Writes the JSON Schemas: python -m orgmarket.schemas.json_schemas FOLDER"""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from .inputs.events import TaggedEvent
from .inputs.market import MarketFile
from .outputs import rounds as outputs
from .outputs.explanation import Explanation, WhatIf

INPUTS: dict[str, Any] = {"event": TaggedEvent, "market": MarketFile}
OUTPUTS: dict[str, Any] = {
    "result": outputs.Result,
    "replayed-round": outputs.ReplayedRound,
    "prices": outputs.PricesRecord,
    "allocations": outputs.AllocationsRecord,
    "round": outputs.RoundRecord,
    "reject": outputs.RejectRecord,
    "explanation": Explanation,
    "what-if": WhatIf,
}


def schema_files() -> dict[str, str]:
    """The text of each, by file name."""
    schemas = {name: TypeAdapter(model).json_schema() for name, model in (INPUTS | OUTPUTS).items()}
    event = schemas["event"]
    del event["discriminator"]  # OpenAPI's word, which strict validators refuse.
    for kind in event["$defs"].values():
        kind["required"].insert(0, "type")
        if "add" in kind["properties"]:
            stated = [
                {"required": [name], "properties": {name: {"not": {"type": "null"}}}}
                for name in ("set", "add")
            ]
            kind["oneOf"] = [*stated, {"required": ["remove"], "properties": {"remove": {"const": True}}}]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {f"{name}.json": json.dumps(dialect | schema, indent=1) + "\n" for name, schema in schemas.items()}


if __name__ == "__main__":
    for file, text in schema_files().items():
        Path(sys.argv[1], file).write_text(text)
