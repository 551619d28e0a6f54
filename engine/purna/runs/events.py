"""What a run tells whoever is watching."""

import warnings
from typing import Any

from purna.doubts import Doubt


class Listener:
    """By default only warnings are passed on, as Python warnings."""

    when_stopped = "Any earlier result is untouched."  # what holds, should a signal end the work

    def event(self, kind: str, **details: Any) -> None:
        pass

    def progress(self, what: str, done: float, total: float, rows_each: float = 1) -> None:
        """So many of `what` are done, and each takes the valuing of `rows_each` rows."""

    def working(self, rows: int) -> None:
        """Between two calls of `progress`: so many rows have been valued since the run began."""

    def warn(self, doubt: Doubt) -> None:
        warnings.warn(str(doubt), stacklevel=4)
