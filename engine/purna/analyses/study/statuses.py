"""Each row's status as a study sees it, with those that only record a member who has gone."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.analyses.study.rules import STATUS_WORD
from purna.compiler.member_rules import LEFT_OUT
from purna.valuation.members import Members
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats


def status_codes(members: Members) -> Floats:
    """For each row, the code of its status among `members.words`; NaN if that cannot be read."""
    return members.fields[:, members.program.field(STATUS_WORD)]


def are_absent(members: Members) -> NDArray[np.bool_]:
    """Whether each row has an inactive status that no benefit names, such as `dead`."""
    return np.isnan(members.fields[:, at.STATUS]) & ~np.isnan(status_codes(members))


def set_absent_aside(members: Members, tally: Tally) -> None:
    """Keep the absent from being valued or rejected, and count them by status in `absent`."""
    absent = are_absent(members)
    members.reject(absent, LEFT_OUT)
    codes, rows = np.unique(status_codes(members)[absent], return_counts=True)
    words = pl.Series([members.words[code] for code in codes.tolist()], dtype=pl.String)
    tally.sums["absent"].add_frame(pl.DataFrame({"status": words, "rows": rows}), by=["status"])
    tally.absent += int(absent.sum())
