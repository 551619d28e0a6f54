"""Deciding how each column of text is to be read as numbers or dates, from all of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from purna.errors import InputError, suggest
from purna.files.dates import DateEvidence, DateFormat, choose_order
from purna.files.numbers import NumberEvidence, choose_decimal
from purna.files.options import CensusOptions
from purna.names import Kind, column_name

_SMALL = ("age", "service", "participation", "retirement_age")
_MONEY = ("salary", "past_pay", "pension")
_YOUNGEST = 15  # below this age, a two-digit year of birth could as well be a century earlier


@dataclass
class Formats:
    decimals: dict[str, str] = field(default_factory=dict)
    dates: dict[str, DateFormat] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)  # in words
    warnings: list[str] = field(default_factory=list)


def needs_parsing(kind: Kind, dtype: pl.DataType) -> bool:
    is_text = dtype in (pl.String, pl.Categorical, pl.Enum, pl.Binary)
    return (kind != "text" and is_text) or (kind == "date" and dtype.is_numeric())


class Survey:
    """The evidence of all rows."""

    def __init__(self, source: str, options: CensusOptions, valuation_year: int) -> None:
        self._source = source
        self._options = options
        self._year = valuation_year
        self._numbers: dict[str, NumberEvidence] = {}
        self._dates: dict[str, DateEvidence] = {}
        self.delimiters: set[str] = set()
        self.from_1904: set[bool] = set()

    def observe(self, name: str, kind: Kind, cells: pl.Series, first_row: int) -> pl.Series:
        """Gives the cells, typed already where that is safe."""
        if kind == "number":
            typed = self._numbers.setdefault(name, NumberEvidence()).observe(cells, first_row)
        else:
            typed = self._dates.setdefault(name, DateEvidence()).observe(cells, first_row)
        return cells if self._options.empty or self._chosen("decimal", name) == "," else typed

    def _chosen(self, key: str, name: str) -> str | None:
        setting: str | Mapping[str, str] | None = getattr(self._options, key)
        if isinstance(setting, Mapping):
            return {column_name(column): value for column, value in setting.items()}.get(name)
        return setting

    def decide(self, names: Mapping[str, str]) -> Formats:
        options, formats = self._options, Formats()
        for key in ("decimal", "dates"):
            for column in setting if isinstance(setting := getattr(options, key), dict) else ():
                if column_name(column) not in names:
                    cause = f"there is no column `{column}`, which census.{key} names."
                    raise InputError(self._source, "", cause, suggest(column, names))
        for name, evidence in self._numbers.items():
            mark, warning = self._chosen("decimal", name), ""
            if mark is None:
                mark, warning = choose_decimal(
                    self._source,
                    name,
                    evidence,
                    self._numbers.values(),
                    small=name in _SMALL,
                    likely_point=name not in _MONEY and self.delimiters <= {","},
                    section="[census]",
                )
            formats.decimals[name] = mark
            formats.readings[name] = f"numbers with a decimal {'point' if mark == '.' else 'comma'}"
            formats.warnings += [warning] * bool(warning)
        for name in self._dates:
            self._decide_dates(name, formats)
        return formats

    def _decide_dates(self, name: str, formats: Formats) -> None:
        evidence, chosen, source = self._dates[name], self._chosen("dates", name), self._source
        day_first, warning = chosen == "day_first", ""
        if chosen not in ("day_first", "month_first"):
            day_first, warning = choose_order(source, name, evidence, self._dates.values())
        formats.warnings += [warning] * bool(warning)
        from_1904 = chosen == "excel_1904" or (chosen != "excel_1900" and True in self.from_1904)
        forms = sorted(evidence.examples.keys() - {"same", "unsure", "a year", *evidence.proven})
        if evidence.proven or evidence.examples.keys() & {"same", "unsure"}:
            forms.append("day first" if day_first else "month first")
        if "Excel serial" in forms and chosen not in ("excel_1900", "excel_1904"):
            fix = 'Set dates = "excel_1900" or "excel_1904" under [census] to say which.'
            if len(self.from_1904) > 1:
                raise InputError(
                    source, f"column {name}", "the workbooks' date systems differ.", fix
                )
            if not self.from_1904:
                formats.warnings.append(
                    f"{source}: numbers in {name} were read as Excel dates, counted from 1900 "
                    f"and not from 1904. {fix}"
                )
        first_year = self._options.two_digit_years_from or self._year - 99
        for year, (row, cell) in evidence.two_digit_years.items():
            young = (self._year - year) % 100 < _YOUNGEST
            if young and name == "birth_date" and self._options.two_digit_years_from is None:
                fix = "Write four digits, or set two_digit_years_from (a year) under [census]."
                cause = f"the year of {cell!r} could be in either century."
                raise InputError(source, f"row {row}, column {name}", cause, fix)
        if evidence.two_digit_years:
            forms.append(f"two-digit years from {first_year}")
        formats.dates[name] = DateFormat(day_first, from_1904, first_year)
        formats.readings[name] = f"dates: {', '.join(forms) or 'none readable'}"
