"""Defaults in a batch: what its rows give to the means, and which cells were filled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.compiler.columns import DATE_OF
from purna.compiler.defaults import DEFAULTED, Averaging
from purna.compiler.fields import Field, MeanField
from purna.compiler.graph import Node, reachable
from purna.names import fold
from purna.valuation.grouping import group_rows
from purna.valuation.members import Members
from purna.valuation.tally import ExactSums, Tally, rounded
from purna.wording import share
from purna_kernels.layout import Floats, Ints


def sums_for_mean(members: Members, averaging: Averaging) -> ExactSums:
    """The `total` and the `weight` of the cells that are given, by the values of the keys."""
    columns = members.program.rules.columns

    def field(node: Node) -> Floats:
        return members.fields[:, members.program.field(MeanField(node.serial))]

    with np.errstate(over="ignore", invalid="ignore"):
        weight, total = field(averaging.weight), field(averaging.value) * field(averaging.weight)
    keys = np.array(list(map(field, averaging.keys))).T
    gives = np.isfinite(total) & (weight > 0) & np.isfinite(keys).all(axis=1)
    keys = np.asfortranarray(keys[gives] + 0.0)
    groups = group_rows(keys, range(keys.shape[1]))
    is_text = [columns.holds_text(node) for node in averaging.keys]
    labels = [
        tuple(fold(members.words[z]) if text else z for z, text in zip(key, is_text, strict=True))
        for key in keys[groups.first_row].tolist()
    ]
    sums = ExactSums()
    sums.add_rows(labels, groups.of_row, {"total": total[gives], "weight": weight[gives]})
    return sums


def means_from(sums: ExactSums) -> pl.DataFrame:
    """A row for each group: its keys, and then its mean, which is rounded only once."""
    rows = sorted((*key, of["total"] / of["weight"]) for key, of in sums.items())
    keys = [f"key {k}" for k in range(len(rows[0]) - 1)] if rows else []
    return pl.DataFrame(rows, [*keys, "mean"], orient="row")


def is_defaulted(members: Members, column: str) -> NDArray[np.bool_]:
    """For each row, whether a default filled a column, its date, or one that it is derived from."""
    columns, names = members.program.rules.columns, members.program.rules.member.defaults.names
    if not names:
        return np.zeros(len(members.fields), bool)
    steps = set(reachable([columns.read(column)], ends=set(columns.defaulted.values())))
    sources = {name for name, node in columns.defaulted.items() if node in steps} - {"status"}
    sources |= {column, DATE_OF.get(column, column)}
    bits = sum(1 << k for k, name in enumerate(names) if name in sources)
    record = members.fields[:, members.program.field(Field.DEFAULTED)].astype(np.int64)
    return (record & bits).astype(bool)


def audit_rows(members: Members, rows: Ints, liability: Floats, tally: Tally) -> pl.Series:
    """Add some valued rows to the tally by which of their cells were filled, and give their
    column `defaulted`: the names of those columns, joined by commas."""
    names = members.program.rules.member.defaults.names
    record = members.fields[rows, members.program.field(Field.DEFAULTED)].astype(np.int64)
    distinct, which = np.unique(record, return_inverse=True)
    keys = [tuple(n for k, n in enumerate(names) if bits >> k & 1) for bits in distinct.tolist()]
    figures = {"rows": np.ones(len(rows)), "liability": liability}
    tally.sums[DEFAULTED].add_rows(keys, which, figures)
    return pl.Series(DEFAULTED, map(",".join, keys), pl.String).gather(which)


def audit(names: list[str], sums: ExactSums) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `rows` and the `liability` of each default; and those of all rows that have any, with
    their `share` of the whole liability."""

    def of(own: Mapping[str, float]) -> dict[str, Any]:
        return {"rows": int(own["rows"]), "liability": own["liability"]}

    figures = ("rows", "liability")
    each = {name: of(sums.totals(figures, [key for key in sums if name in key])) for name in names}
    in_all = of(sums.totals(figures, [key for key in sums if key]))
    whole = rounded(sum(own["liability"] for own in sums.values()))
    return each, in_all | {"share": share(in_all["liability"], whole)}
