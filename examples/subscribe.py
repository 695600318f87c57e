"""Prints a market's grants after every round: python subscribe.py HOST:PORT MARKET [PREFIX]"""

import json
import sys

import orgmarket


def main(bootstrap: str, market: str, prefix: str = "orgmarket") -> None:
    for update in orgmarket.subscribe(bootstrap, market, prefix=prefix):
        grants = {node: {g.resource: g.granted for g in rows} for node, rows in update.allocations.items()}
        print(f"round {update.round}: {json.dumps(grants)}")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
