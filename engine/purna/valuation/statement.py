"""The columns that [statement] adds to the table of members."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.compiler.rules import Rules
from purna_kernels.layout import Floats


def statement_columns(rules: Rules, results: Floats, active: NDArray[np.bool_]) -> list[pl.Series]:
    """From `results[result, row]` for one person. A figure is empty for an inactive member, and
    where it fails for the member or for either of the member's two people."""
    by_name = dict(zip(rules.results, results, strict=True))
    columns = []
    for line in rules.statement:
        is_known = active & (by_name[line.fails_result] == 0)
        figures = np.where(is_known, by_name[line.column], np.nan)
        columns.append(pl.Series(line.column, figures, nan_to_null=True))
    return columns
