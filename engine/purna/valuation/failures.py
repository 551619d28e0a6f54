"""Reading the explanation out of a failure's bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from purna.compiler.graph import Cause, Graph
from purna_kernels.layout import Floats, Ints
from purna_kernels.machine.instructions import CAUSE_SHIFT, CODE_MASK, DROPPED_BITS


@dataclass(frozen=True)
class Failure:
    place: str
    cause: Cause
    value: float

    def in_words(self, offender: str | None = None) -> str:
        """The cause, with its `offender` in place. By default that is the number at fault."""
        return self.cause.text.replace("{}", offender or f"{self.value:g}")


def kinds_of(failures: Floats) -> Ints:
    """Each failure's place and cause, as one number."""
    return (failures.view(np.int64) >> CAUSE_SHIFT) & (2**24 - 1)


def offenders_of(failures: Floats) -> NDArray[np.float64]:
    digits = (failures.view(np.int64) & (2**CAUSE_SHIFT - 1)) << DROPPED_BITS
    with np.errstate(invalid="ignore"):
        return np.array(digits.astype(np.uint32).view(np.float32), np.float64)


def decode(graph: Graph, failure: float) -> Failure:
    bits = np.array([failure])
    place, cause = divmod(int(kinds_of(bits)[0]), CODE_MASK + 1)
    return Failure(graph.places[place], graph.causes[cause], float(f"{offenders_of(bits)[0]:.5g}"))
