"""Parts of the benchmarks. They are scripts, not a package, so they are loaded by path."""

import runpy
from pathlib import Path
from types import SimpleNamespace

_FOLDER = Path(__file__).parents[2] / "benchmarks"
markets, baseline, fairness = (
    SimpleNamespace(**runpy.run_path(_FOLDER / f"{name}.py")) for name in ("markets", "baseline", "fairness")
)
