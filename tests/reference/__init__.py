"""A slow, plain valuation written from the specification. It shares no code with purna."""

from reference.formulas import Failure
from reference.valuation import Reference

__all__ = ["Failure", "Reference"]
