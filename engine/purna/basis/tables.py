"""A rate table, checked against the keys that the basis gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from purna.basis.bands import end_of, rows_for_bands
from purna.basis.schema import TableKeys
from purna.basis.table_files import TableData
from purna.errors import InputError, suggest
from purna.names import Kind
from purna_kernels.machine.instructions import MOST_KEYS

BY_SEX = ("male", "female")


@dataclass(frozen=True)
class BasisTable:
    name: str
    source: str
    frame: pl.DataFrame  # keys are numbers, dates or folded text; values are numbers
    keys: tuple[str, ...]  # in the order of look-up
    options: TableKeys
    banded: tuple[str, ...] = ()  # the keys whose bands are spread into rows

    @property
    def values(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.keys]

    @property
    def has_sex_columns(self) -> bool:
        return "sex" not in self.keys and set(BY_SEX) <= set(self.values)

    @property
    def is_select(self) -> bool:
        both = {"entry_age", "age"} <= set(self.keys) - set(self.banded)
        return both and not (self.is_text("age") or self.is_text("entry_age"))

    @cached_property
    def ending_in_one(self) -> set[str]:
        """The columns whose value at the last age is 1, whatever the other keys."""
        others = [pl.col(key) for key in self.keys if key != "age"] or [pl.lit(0)]
        last = self.frame.filter(pl.col("age") == pl.col("age").max().over(others))
        return {name for name in self.values if (last[name] == 1).all()}

    def is_text(self, key: str) -> bool:
        return key == "sex" or self.frame.schema.get(key) == pl.String

    def kind(self, key: str) -> Kind:
        is_date = self.frame.schema.get(key) == pl.Date
        return "text" if self.is_text(key) else "date" if is_date else "number"

    def words(self, key: str) -> list[str]:
        return self.frame[key].unique().to_list() if key in self.keys else ["m", "f"]

    def option(self, which: str, key: str) -> str:
        """The key's `between` or `outside`. A text key must always match."""
        chosen = getattr(self.options, which)
        word = chosen if isinstance(chosen, str) else chosen.get(key, "error")
        if which == "between" and word == "error" and key in self.banded:
            return "step"
        return "error" if self.is_text(key) else word


def make_table(
    name: str, basis: str, source: str, data: TableData, options: TableKeys
) -> BasisTable:
    keys = list(data.keys)
    place = f"tables.{name}"
    if {"entry_age", "age"} <= set(keys):  # a select table's duration follows its entry age
        first = min(keys.index("entry_age"), keys.index("age"))
        keys = [key for key in keys if key not in ("entry_age", "age")]
        keys[first:first] = ["entry_age", "age"]
    banded = tuple(key for key in keys if end_of(key) in data.frame.columns)
    table = BasisTable(name, source, data.frame, tuple(keys), options, banded)
    if len(keys) >= MOST_KEYS:
        raise InputError(basis, place, f"a table may have {MOST_KEYS - 1} keys at most.")
    for which in ("between", "outside"):
        chosen = getattr(options, which)
        if isinstance(chosen, dict) and (unknown := [key for key in chosen if key not in keys]):
            cause = f"the table has no key `{unknown[0]}`."
            raise InputError(basis, f"{place}.{which}", cause, suggest(unknown[0], keys))
    if options.select_years is not None and (options.select_years < 0 or not table.is_select):
        cause = "select_years needs the keys entry_age and age without bands, and is 0 or more."
        raise InputError(basis, f"{place}.select_years", cause, "Remove it, or correct the table.")
    if (options.improvement is None) != (options.base_year is None):
        cause = "`improvement` and `base_year` go together."
        raise InputError(basis, place, cause, "Give both, or neither.")
    if options.base_year is not None and not 1700 <= options.base_year <= 2300:
        cause = f"{options.base_year} is not a likely calendar year."
        raise InputError(basis, f"{place}.base_year", cause, "Write all four digits.")
    repeated = data.frame.filter(data.frame.select(*keys, *map(end_of, banded)).is_duplicated())
    if repeated.height:
        row = ", ".join(f"{key} {_shown(repeated[key][0])}" for key in keys)
        fix = "Keep one row for each, with `where` if need be, or add what differs to `keys`."
        raise InputError(source, row, "more than one row has these keys.", fix)
    frame = data.frame
    for key in banded:
        between = replace(table, banded=()).option("between", key)
        if between.startswith("cubic"):
            cause = f"the key `{key}` has bands, through which no cubic can be drawn."
            raise InputError(basis, f"{place}.between", cause, "Give the other keys by name.")
        frame = rows_for_bands(frame, source, keys, key, between)
    return replace(table, frame=frame)


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(str(value))


def check_scales(basis: str, tables: Mapping[str, BasisTable]) -> None:
    """Check the tables that others name as their `improvement`."""
    for table in tables.values():
        name, place = table.options.improvement, f"tables.{table.name}.improvement"
        if name is None:
            continue
        if name not in tables:
            raise InputError(basis, place, f"there is no table `{name}`.", suggest(name, tables))
        scale = tables[name]
        if scale.options.improvement is not None:
            cause = f"the scale `{name}` has an improvement of its own."
            raise InputError(basis, place, cause, "Name a plain table of yearly improvement.")
        odd = [
            k
            for k in scale.keys
            if k != "sex" and (k not in ("age", "year") or scale.kind(k) != "number")
        ]
        if odd:
            cause = f"the scale `{name}` is keyed by `{odd[0]}`."
            fix = "A scale is looked up by sex, and by age and year as numbers."
            raise InputError(basis, place, cause, fix)
        if len(scale.values) > 1 and not scale.has_sex_columns:
            cause = f"the scale `{name}` has several columns of values."
            raise InputError(basis, place, cause, "Give it one, or `male` and `female`.")
