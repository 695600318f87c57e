"""A streaming clearing engine that shares GPUs along the org chart.

The names here are the whole public API: see docs/python.md. The sub-packages may change in any release.
"""

# The sub-packages stand beside this folder in a checkout, where pyright does not look for them.
# pyright: reportMissingImports=false

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .engine.paper.descent import Sweep
    from .ops.api import budget_descent, clear
    from .schemas.errors import InputError, ServiceError
    from .schemas.outputs.rounds import Result
    from .streams.clients.subscriber import Update, subscribe

__all__ = ["InputError", "Result", "ServiceError", "Sweep", "Update", "budget_descent", "clear", "subscribe"]

_HOMES = {
    "InputError": ".schemas.errors",
    "Result": ".schemas.outputs.rounds",
    "ServiceError": ".schemas.errors",
    "Sweep": ".engine.paper.descent",
    "Update": ".streams.clients.subscriber",
    "budget_descent": ".ops.api",
    "clear": ".ops.api",
    "subscribe": ".streams.clients.subscriber",
}


def __getattr__(name: str) -> Any:
    """Imports on first use: a subscriber does not wait for numba, nor `clear` for Kafka."""
    if name not in _HOMES:
        raise AttributeError(f"module 'orgmarket' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
