"""The few facts about a census from which a run's doubts are drawn.

They are gathered batch by batch, and merge to the same whole however the census is cut or sorted.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.compiler.fields import SALARY, SEX
from purna.compiler.readings import codes_of
from purna.names import fold
from purna.valuation.data_checks import DATA_CHECKS, pensions_of, people_of
from purna.valuation.members import Members
from purna.valuation.sample import Sample, candidates, draw_sample
from purna_kernels import layout as at
from purna_kernels.layout import Floats

MOST_CODES = 300  # that are kept for a column, beside those that the basis names
EXAMPLES = 3
BANDS_TO_DOUBLE = 64  # so that the salaries of one band lie within about 1% of each other


@dataclass(frozen=True)
class Holding:
    """Some people: their head count, and their yearly pay or pensions."""

    heads: float = 0.0
    money: float = 0.0

    def __add__(self, other: "Holding") -> "Holding":
        return Holding(self.heads + other.heads, self.money + other.money)

    def share_of(self, whole: "Holding") -> float:
        """Their share of the heads or of the money, whichever is greater."""
        parts = (self.heads, whole.heads), (self.money, whole.money)
        return max(part / total if total else 0.0 for part, total in parts)


@dataclass(frozen=True)
class Flagged:
    """The rows that fail a data check."""

    rows: int = 0
    examples: list[tuple[int, str]] = field(default_factory=list)  # the first, with particulars
    serious: Holding = Holding()

    def __add__(self, other: "Flagged") -> "Flagged":
        examples = sorted(self.examples + other.examples)[:EXAMPLES]
        return Flagged(self.rows + other.rows, examples, self.serious + other.serious)


class Largest(NamedTuple):
    """The row with the largest figure in a column."""

    figure: float
    lacks_sex: bool
    row: int


@dataclass(frozen=True)
class ColumnSum:
    """The figures above 0 in a column, one of which may be the total of the others."""

    rows: int = 0
    total: float = 0.0
    largest: Largest = Largest(0.0, False, 0)

    def __add__(self, other: "ColumnSum") -> "ColumnSum":
        largest = max(self.largest, other.largest)
        return ColumnSum(self.rows + other.rows, self.total + other.total, largest)


@dataclass
class Evidence:
    flagged: dict[str, Flagged] = field(default_factory=dict)  # by the name of the check
    codes: dict[str, dict[str, str]] = field(default_factory=dict)  # by column: folded, as spelt
    sums: dict[str, ColumnSum] = field(default_factory=dict)  # of count, salary and pension
    # The last three are estimates in a census of more rows than the sample has candidates.
    everyone: Holding = Holding()
    salaries: dict[int, Holding] = field(default_factory=dict)  # of actives, by narrow bands
    sample: Sample = Sample()

    def add(self, other: "Evidence") -> None:
        for name, rows in other.flagged.items():
            self.flagged[name] = self.flagged.get(name, Flagged()) + rows
        for column, codes in other.codes.items():
            own = self.codes.setdefault(column, {})
            own |= {code: min(spelt, own.get(code, spelt)) for code, spelt in codes.items()}
        for column, figures in other.sums.items():
            self.sums[column] = self.sums.get(column, ColumnSum()) + figures
        for band, people in other.salaries.items():
            self.salaries[band] = self.salaries.get(band, Holding()) + people
        self.everyone += other.everyone
        self.sample = self.sample.merged(other.sample)


def observe(members: Members, census_rows: int) -> Evidence:
    """The evidence of one batch of a census that has so many rows. Rejected rows give none."""
    fields, sound = members.fields, ~np.isnan(members.faults)
    columns = {"count": fields[:, at.COUNT]}
    columns["salary"] = money = fields[:, members.program.field(SALARY)]
    is_active = fields[:, at.STATUS] == at.ACTIVE
    if not is_active.all():
        columns["pension"] = pensions_of(members).to_numpy()
        money = np.where(is_active, money, columns["pension"])
    money = np.fmax(money, 0.0)
    chosen = candidates(members, census_rows)
    heads, own_money = chosen.heads, money[chosen.rows]
    is_paid = is_active[chosen.rows] & (own_money > 0)
    return Evidence(
        flagged=_flagged(members, sound, money),
        codes=_codes(members),
        sums={name: _column_sum(members, figures, sound) for name, figures in columns.items()},
        everyone=_holding(heads, own_money),
        salaries=_salary_bands(heads[is_paid], own_money[is_paid]),
        sample=draw_sample(members, chosen, own_money),
    )


def _holding(heads: Floats, money: Floats) -> Holding:
    return Holding(float(heads.sum()), float((heads * money).sum()))


def _flagged(members: Members, sound: NDArray[np.bool_], money: Floats) -> dict[str, Flagged]:
    people, found = people_of(members), {}
    checks = [check for check in DATA_CHECKS if check.can_run_on(people.columns)]
    failing = people.select(**{check.name: check.applies for check in checks})
    for check, fails in zip(checks, failing, strict=True):
        if not fails.any() or not len(rows := (fails & pl.Series(sound)).arg_true().to_numpy()):
            continue
        own = people[rows].with_columns(
            particulars=pl.lit("") if check.particulars is None else check.particulars,
            serious=True if check.serious is None else check.serious,
        )
        numbers = (members.batch.start + 1 + rows[:EXAMPLES]).tolist()
        serious = rows[own["serious"].to_numpy()]
        found[check.name] = Flagged(
            len(rows),
            list(zip(numbers, own["particulars"], strict=False)),
            _holding(members.fields[serious, at.COUNT], money[serious]),
        )
    return found


def _codes(members: Members) -> dict[str, dict[str, str]]:
    found, tested = {}, codes_of(members.program.rules)
    for column in (name for name, codes in tested.items() if codes.named or codes.ranked):
        spelt = {fold(w): w for w in sorted(filter(None, members.batch.words(column).words))[::-1]}
        found[column] = {
            code: spelt[code]
            for rank, code in enumerate(sorted(spelt))
            if rank < MOST_CODES or code in tested[column].named
        }
    return found


def _column_sum(members: Members, figures: Floats, sound: NDArray[np.bool_]) -> ColumnSum:
    counts = sound & (figures > 0)
    if not counts.any():
        return ColumnSum()
    figures = figures if counts.all() else np.where(counts, figures, 0.0)
    row = int(figures.argmax())
    lacks_sex = bool(np.isnan(members.fields[row, members.program.field(SEX)]))
    largest = Largest(float(figures[row]), lacks_sex, members.batch.start + row + 1)
    return ColumnSum(int(np.count_nonzero(counts)), float(figures.sum()), largest)


def _salary_bands(heads: Floats, salaries: Floats) -> dict[int, Holding]:
    band = np.floor(np.log2(salaries) * BANDS_TO_DOUBLE).astype(np.int64)
    lowest = int(band.min(initial=0))
    people, pay = (np.bincount(band - lowest, weights) for weights in (heads, heads * salaries))
    return {
        lowest + k: Holding(float(people[k]), float(pay[k]))
        for k in np.flatnonzero(people).tolist()
    }
