"""What a run tells whoever is watching."""

import warnings
from typing import Any


class Listener:
    """By default only warnings are passed on, as Python warnings."""

    def event(self, kind: str, **details: Any) -> None:
        pass

    def progress(self, what: str, done: float, total: float) -> None:
        pass

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=4)
