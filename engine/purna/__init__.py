"""purna: a fast batch engine for valuing defined-benefit pension plans.

The names here are the public API. Each is imported on first use, to keep start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from purna.errors import InputError
from purna.version import VERSION

if TYPE_CHECKING:
    from purna.basis.load import Basis, load_basis
    from purna.workflows.explain import explain
    from purna.workflows.factors import factors
    from purna.workflows.sweep import Sweep, sweep
    from purna.workflows.value import Valuation, value

__version__ = VERSION
__all__ = [
    "Basis",
    "InputError",
    "Sweep",
    "Valuation",
    "explain",
    "factors",
    "load_basis",
    "sweep",
    "value",
]
_HOMES = {
    "basis.load": ("Basis", "load_basis"),
    "workflows.explain": ("explain",),
    "workflows.factors": ("factors",),
    "workflows.sweep": ("Sweep", "sweep"),
    "workflows.value": ("Valuation", "value"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"purna.{module}"), name)
    raise AttributeError(f"module 'purna' has no attribute {name!r}")
