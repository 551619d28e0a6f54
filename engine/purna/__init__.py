"""purna: a fast batch engine for valuing defined-benefit pension plans.

The names here are the public API. Each is imported on first use, to keep start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from purna.errors import InputError
from purna.version import VERSION

if TYPE_CHECKING:
    from purna.analyses.check.workflow import Screening, check
    from purna.analyses.compare.workflow import Comparison, compare
    from purna.analyses.project.workflow import Projection, project
    from purna.analyses.publish.workflow import Publication, publish
    from purna.analyses.reconcile.workflow import Reconciliation, reconcile
    from purna.analyses.solve.workflow import Solution, solve
    from purna.analyses.study.workflow import Study, study
    from purna.analyses.sweep.workflow import Sweep, sweep
    from purna.analyses.value.workflow import Valuation, value
    from purna.analyses.workings.explain import explain
    from purna.analyses.workings.factors import factors
    from purna.compiler.load import Basis, load_basis

__version__ = VERSION
__all__ = [
    "Basis",
    "Comparison",
    "InputError",
    "Projection",
    "Publication",
    "Screening",
    "Reconciliation",
    "Solution",
    "Study",
    "Sweep",
    "Valuation",
    "check",
    "compare",
    "explain",
    "factors",
    "load_basis",
    "project",
    "publish",
    "reconcile",
    "solve",
    "study",
    "sweep",
    "value",
]
_HOMES = {
    "analyses.check.workflow": ("Screening", "check"),
    "analyses.compare.workflow": ("Comparison", "compare"),
    "compiler.load": ("Basis", "load_basis"),
    "analyses.workings.explain": ("explain",),
    "analyses.workings.factors": ("factors",),
    "analyses.project.workflow": ("Projection", "project"),
    "analyses.publish.workflow": ("Publication", "publish"),
    "analyses.reconcile.workflow": ("Reconciliation", "reconcile"),
    "analyses.solve.workflow": ("Solution", "solve"),
    "analyses.study.workflow": ("Study", "study"),
    "analyses.sweep.workflow": ("Sweep", "sweep"),
    "analyses.value.workflow": ("Valuation", "value"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"purna.{module}"), name)
    raise AttributeError(f"module 'purna' has no attribute {name!r}")
