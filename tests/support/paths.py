"""Where things are, for tests at any depth."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
TRACES = ROOT.parent / "shared" / "traces"
"""No part of the project: their tests are skipped where they are missing."""
