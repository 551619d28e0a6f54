"""What a run adds up. Tallies of any batches merge into that of their rows together."""

from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
import polars as pl

from purna.group_key import Label
from purna.valuation.evidence import Evidence
from purna.valuation.rejects import RejectCounts
from purna_kernels.layout import LIMB_BITS, LIMBS, SMALLEST_POWER, Floats, Ints
from purna_kernels.totals import MOST_ROWS, add_exactly

Key = tuple[Any, ...]  # of text, numbers and None


def exact_sums(values: Floats, group_of_row: Ints, groups: int) -> list[int]:
    """Each group's sum without rounding, as a multiple of the smallest floating-point number."""
    limbs = np.zeros((groups, LIMBS), np.int64)
    for first in range(0, len(values), MOST_ROWS):
        rows = slice(first, first + MOST_ROWS)
        add_exactly(values[rows], group_of_row[rows], limbs)
    digits = limbs.astype(f"<u{LIMB_BITS // 8}")
    return [int.from_bytes(number.tobytes(), "little", signed=True) for number in digits]


def exact_sum(values: Floats) -> int:
    return exact_sums(values, np.zeros(len(values), np.int64), 1)[0]


def rounded(exact: int) -> float:
    return exact / (1 << -SMALLEST_POWER)


class ExactSums(dict[Key, dict[str, int]]):
    """For each key, the sums of some named figures of rows. Nothing is rounded until it is read,
    so the sums do not depend on the order of the rows, or on how they were cut into batches."""

    def add_rows(
        self, keys: Sequence[Key], key_of_row: Ints, figures: Mapping[str, Floats]
    ) -> None:
        """`key_of_row` gives each row's place among the `keys`. The figures must be finite."""
        for name, column in figures.items():
            sums = exact_sums(np.require(column, float, ["C", "W"]), key_of_row, len(keys))
            for key, total in zip(keys, sums, strict=True):
                of_key = self.setdefault(key, {})
                of_key[name] = of_key.get(name, 0) + total

    def add_frame(self, rows: pl.DataFrame, by: Sequence[str] = ()) -> None:
        """The columns `by` make the key, and all the others are figures. An empty one is 0."""
        keys: list[Key] = [()]
        key_of_row = np.zeros(rows.height, np.int64)
        if by:
            groups = rows.select(by).with_row_index("#").group_by(by).agg("#")
            keys = groups.select(by).rows()
            places = groups["#"].explode().drop_nulls().to_numpy()
            key_of_row[places] = np.repeat(np.arange(len(keys)), groups["#"].list.len().to_numpy())
        figures = rows.drop(by).cast(pl.Float64).fill_null(0.0)
        self.add_rows(keys, key_of_row, {column.name: column.to_numpy() for column in figures})

    def add(self, other: Mapping[Key, Mapping[str, int]]) -> None:
        for key, sums in other.items():
            of_key = self.setdefault(key, {})
            for name, total in sums.items():
                of_key[name] = of_key.get(name, 0) + total

    def merged(self, new_key: Callable[[Key], Key]) -> "ExactSums":
        """The same sums by a coarser key."""
        coarser = ExactSums()
        for key, sums in self.items():
            coarser.add({new_key(key): sums})
        return coarser

    def totals(self, figures: Sequence[str], keys: Sequence[Key] | None = None) -> dict[str, float]:
        """Over some keys, or else over all."""
        rows = list(self.values()) if keys is None else [self[key] for key in keys if key in self]
        return {name: rounded(sum(row.get(name, 0) for row in rows)) for name in figures}

    def to_frame(self, key_types: Mapping[str, Any], figures: Sequence[str]) -> pl.DataFrame:
        """A row for each key, in order."""
        rows = [
            (*key, *(rounded(sums.get(name, 0)) for name in figures)) for key, sums in self.items()
        ]
        frame = pl.DataFrame(
            rows, {**key_types, **dict.fromkeys(figures, pl.Float64)}, orient="row"
        )
        return frame.sort(list(key_types)) if key_types else frame


@dataclass
class Tally:
    valued: int = 0  # rows of the census
    rejects: RejectCounts = field(default_factory=RejectCounts)
    evidence: Evidence = field(default_factory=Evidence)
    groups: set[Label] = field(default_factory=set)  # the labels met, which the fold limits
    # Figures of rows, by the name of the table that they will make.
    sums: defaultdict[str, ExactSums] = field(default_factory=lambda: defaultdict(ExactSums))
    # Figures that the kernels have summed over a cell's members, which depend on the members'
    # order in the last bits. They may differ in length along their first axis.
    arrays: dict[Key, Floats] = field(default_factory=dict)
    # Where a run values several plans, the tally of each by name.
    plans: defaultdict[str, "Tally"] = field(default_factory=lambda: defaultdict(Tally))
    absent: int = 0  # rows that only record a member who has gone, as a study allows

    @property
    def summary(self) -> ExactSums:
        """A valuation's `count` and money columns, by group, status and sex."""
        return self.sums["summary"]

    def totals(self, columns: Sequence[str], status: str | None = None) -> dict[str, float]:
        """From the summary."""
        keys = [key for key in self.summary if status in (None, key[1])]
        return self.summary.totals(columns, keys)

    def add_array(self, key: Key, array: Floats) -> None:
        if key in self.arrays:
            shorter, longer = sorted((self.arrays[key], array), key=len)
            array = longer.copy()
            array[: len(shorter)] += shorter
        self.arrays[key] = array

    def add(self, other: "Tally") -> None:
        self.valued += other.valued
        self.absent += other.absent
        self.rejects.add(other.rejects)
        self.evidence.add(other.evidence)
        self.groups |= other.groups
        for name, sums in other.sums.items():
            self.sums[name].add(sums)
        for key, array in other.arrays.items():
            self.add_array(key, array)
        for name, tally in other.plans.items():
            self.plans[name].add(tally)

    def to_builtins(self) -> dict[str, Any]:
        """Fit for JSON, with no digit lost."""
        return {
            "valued": self.valued,
            "absent": self.absent,
            "rejects": msgspec.to_builtins(self.rejects),
            "evidence": msgspec.to_builtins(self.evidence),
            "groups": list(self.groups),
            "sums": {name: list(sums.items()) for name, sums in self.sums.items()},
            "arrays": [
                [key, array.shape, b64encode(array.astype(float).tobytes()).decode()]
                for key, array in self.arrays.items()
            ],
            "plans": {name: tally.to_builtins() for name, tally in self.plans.items()},
        }

    @classmethod
    def from_builtins(cls, saved: dict[str, Any]) -> "Tally":
        tally = cls(
            saved["valued"],
            msgspec.convert(saved["rejects"], RejectCounts),
            msgspec.convert(saved["evidence"], Evidence, str_keys=True),
            set(saved["groups"]),
            absent=saved["absent"],
        )
        for name, rows in saved["sums"].items():
            tally.sums[name].update((tuple(key), sums) for key, sums in rows)
        for key, shape, data in saved["arrays"]:
            tally.arrays[tuple(key)] = np.frombuffer(b64decode(data)).reshape(shape)
        tally.plans.update((name, cls.from_builtins(of)) for name, of in saved["plans"].items())
        return tally
