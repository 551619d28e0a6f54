"""Deciding how each column of text is to be read as numbers or dates, from all of its rows."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import chain

import polars as pl

from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files.date_cells import DatePattern, DateStyle, Order
from purna.files.date_evidence import DateEvidence, choose_order, choose_vocabulary
from purna.files.dates import DateFormat, Epoch, is_year
from purna.files.languages import is_language, vocabulary_of
from purna.files.numbers import NumberEvidence, choose_decimal
from purna.files.options import CensusOptions, for_column
from purna.names import STANDARD_COLUMNS, Kind, column_name

Evidence = NumberEvidence | DateEvidence

_SMALL = ("age", "service", "participation", "retirement_age")
_MONEY = ("salary", "past_pay", "pension")
_NOT_ZERO_BY_DEFAULT = ("count", "past_pay", "participation")
_YOUNGEST = 15  # below this age, a two-digit year of birth could as well be a century earlier
_OLDEST = 105  # past this age, a birth date speaks against the epoch that gave it
_NO_COUNT = 99_999  # which systems put for no date
_EPOCH_FIX = (
    'Under [census], set dates = "days_since_1960" (SAS and Stata), "days_since_1970" (R and '
    'Parquet), "excel_1900" or "excel_1904", or a pattern such as "ddmmyy".'
)


@dataclass
class Formats:
    decimals: dict[str, str] = field(default_factory=dict)
    dates: dict[str, DateFormat] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)  # in words
    warnings: list[Doubt] = field(default_factory=list)


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum, pl.Binary)


def is_usable(name: str, kind: Kind, dtype: pl.DataType) -> bool:
    """Whether a column of a table can be read as `kind`."""
    if dtype in (pl.Date, pl.Datetime):
        return STANDARD_COLUMNS.get(name) != "number"
    if dtype == pl.Boolean:
        return kind != "date"
    return dtype.is_numeric() or is_text(dtype) or dtype == pl.Null


def needs_parsing(kind: Kind, dtype: pl.DataType) -> bool:
    return (kind != "text" and is_text(dtype)) or (kind == "date" and dtype.is_numeric())


def _date_setting(source: str, text: str | None) -> Order | Epoch | DatePattern | None:
    if text is None:
        return None
    if text in list(Order):
        return Order(text)
    if setting := Epoch.parse(text) or DatePattern.parse(text):
        return setting
    cause = f"census.dates is {text!r}, which is not an order, an epoch or a pattern with a year."
    fix = (
        'Write "day_first", "month_first" or "year_first"; an epoch such as "excel_1900" or '
        '"days_since_1960"; or a pattern such as "ddmmyyyy" or "%d-%b-%y".'
    )
    raise InputError(source, "", cause, fix)


class FormatSurvey:
    """Gathers the evidence of all rows, and then gives each column its format."""

    def __init__(
        self,
        source: str,
        options: CensusOptions,
        valuation_year: int,
        only_tested: Collection[str] = (),
    ) -> None:
        """The basis asks of the columns `only_tested` just whether they are filled in, so any
        reading of their dates will do."""
        self._source = source
        self._options = options
        self._year = valuation_year
        self._only_tested = only_tested
        self._numbers: dict[str, NumberEvidence] = {}
        self._dates: dict[str, DateEvidence] = {}
        self.delimiters: set[str] = set()
        self.workbook_epochs: set[str] = set()
        for text in options.dates.values() if isinstance(options.dates, dict) else [options.dates]:
            _date_setting(source, text)
        if options.language is not None and not is_language(options.language):
            cause = f"census.language is {options.language!r}, which is no language's code."
            raise InputError(source, "", cause, 'Write it as in "pl" or "pt_BR".')

    def _setting(self, name: str) -> Order | Epoch | DatePattern | None:
        return _date_setting(self._source, for_column(self._options.dates, name))

    def no_evidence(self, name: str, kind: Kind) -> Evidence:
        """Where another thread or process can gather evidence, to be given to `add`."""
        if kind == "number":
            return NumberEvidence()
        setting = self._setting(name)
        return DateEvidence(
            pattern=setting if isinstance(setting, DatePattern) else None,
            epoch=setting if isinstance(setting, Epoch) else None,
        )

    def add(self, name: str, later: Evidence) -> None:
        """Take in the evidence of later rows. The earliest examples are kept."""
        if isinstance(later, NumberEvidence):
            self._numbers.setdefault(name, later).merge(later)
        else:
            self._dates.setdefault(name, later).merge(later)

    def observe(self, name: str, kind: Kind, cells: pl.Series, first_row: int) -> pl.Series:
        """Gives the cells, typed already where that is safe."""
        if name not in (self._dates if kind == "date" else self._numbers):
            self.add(name, self.no_evidence(name, kind))
        if kind == "date":
            return self._dates[name].observe(cells, first_row)
        typed = self._numbers[name].observe(cells, first_row)
        has_settings = self._options.empty or for_column(self._options.decimal, name) == ","
        return cells if has_settings else typed

    def decide(self, names: Mapping[str, str]) -> Formats:
        options, formats = self._options, Formats()
        for key, setting in (("decimal", options.decimal), ("dates", options.dates)):
            if isinstance(setting, dict):
                for column in setting:
                    if column_name(column) not in names:
                        cause = f"there is no column `{column}`, which census.{key} names."
                        raise InputError(self._source, "", cause, suggest(column, names))
        for name in self._numbers:
            self._decide_numbers(name, formats)
        for evidence in self._dates.values():
            evidence.restore_zeros()
        for name in self._dates:
            self._decide_dates(name, formats)
        return formats

    def _decide_numbers(self, name: str, formats: Formats) -> None:
        evidence, options = self._numbers[name], self._options
        mark: str | None = for_column(options.decimal, name)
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
            if warning:
                formats.warnings.append(Doubt(f"decimal_mark.{name}", warning))
        formats.decimals[name] = mark
        formats.readings[name] = f"numbers with a decimal {'point' if mark == '.' else 'comma'}"
        if evidence.dashes and name in _NOT_ZERO_BY_DEFAULT and "-" not in options.empty:
            message = (
                f"{self._source}: a dash in {name} was read as an empty cell, which takes the "
                'default. Write 0 if that is meant, or else set empty = ["-"] under [census].'
            )
            formats.warnings.append(Doubt(f"dash.{name}", message))

    def _decide_dates(self, name: str, formats: Formats) -> None:
        evidence, setting, options = self._dates[name], self._setting(name), self._options
        others = [other for other in self._dates.values() if other is not evidence]
        if isinstance(setting, Order):
            order = setting
        elif name in self._only_tested:
            order = min(evidence.fitting, default=Order.DAY_FIRST)
        else:
            fix = (
                'Set dates = "day_first", "month_first" or "year_first" under [census], or for '
                f'this column alone dates.{name} = "...".'
            )
            order, warning = choose_order(self._source, name, evidence, others, fix)
            if warning:
                formats.warnings.append(Doubt(f"date_order.{name}", warning))
        if options.language is None:
            vocabulary = choose_vocabulary(self._source, name, evidence, others)
        else:
            vocabulary = vocabulary_of(options.language)
        epoch = evidence.epoch or self._likely_epoch(name, formats)
        if options.two_digit_years_from is None and name not in self._only_tested:
            formats.warnings += self._check_century(name, order)
        first_year = options.two_digit_years_from or self._year - 99
        form = DateFormat(order, evidence.pattern, epoch, first_year, vocabulary, options.time_zone)
        formats.dates[name] = form
        formats.readings[name] = f"dates: {_in_words(form, evidence)}"

    def _likely_epoch(self, name: str, formats: Formats) -> Epoch | None:
        """From when a column's bare numbers count, where the basis does not say."""
        evidence, source = self._dates[name], self._source
        counts = {days: seen for days, seen in evidence.day_counts.items() if not is_year(days)}

        def refusal(row: int, cause: str, fix: str) -> InputError:
            return InputError(source, f"row {row}, column {name}", cause, fix)

        if not evidence.clues and not counts:
            for row, cell in sorted(evidence.day_counts.values()):
                fix = "Give whole dates, or derive the age or service from the year in [derived]."
                raise refusal(row, f"{cell!r} is a year, not a date.", fix)
            for row, cell in sorted(evidence.long_numbers.values()):
                fix = (
                    'Under [census], give a pattern such as dates = "cyymmdd" or "yyyyddd", or an '
                    'epoch such as "seconds_since_1970" or "milliseconds_since_1970".'
                )
                raise refusal(row, f"{cell!r} does not show which date it is.", fix)
        if evidence.has_six_digits:
            return None
        if counts and len(self.workbook_epochs) > 1:
            cause = "the workbooks' date systems differ."
            raise InputError(source, f"column {name}", cause, _EPOCH_FIX)
        # Beside a workbook's real dates, a bare number is one that has lost its format.
        is_workbooks_own = self.workbook_epochs and any(e.clues for e in self._dates.values())
        if counts and not is_workbooks_own and name not in self._only_tested:
            if self._could_count_from_1960() or min(counts) < -60:
                row, cell = min(counts.values())
                cause = (
                    f"numbers such as {cell} could be days since 1960 or since 1970, ten years "
                    "apart, or Excel's dates, which count from 1900."
                )
                raise refusal(row, cause, _EPOCH_FIX)
            if not self.workbook_epochs:
                message = f"{source}: numbers in {name} were read as Excel dates, from 1900."
                formats.warnings.append(Doubt(f"excel_dates.{name}", f"{message} {_EPOCH_FIX}"))
        return Epoch.parse(max(self.workbook_epochs, default="excel_1900"))

    def _could_count_from_1960(self) -> bool:
        """Whether that would put the file's bare numbers in the past. The hire dates decide, or
        else the births, since other dates may be yet to come."""
        years = {
            name: [days / 365.25 for days in evidence.day_counts if 60 < days < _NO_COUNT]
            for name, evidence in self._dates.items()
        }
        hired, born = years.get("hire_date"), years.get("birth_date")
        last_year = self._year + 2
        if born and not hired and 1900 + min(born) > self._year - _OLDEST:
            last_year -= _YOUNGEST  # they fit Excel, so only adults' births would rival that
        deciding = hired or born or list(chain(*years.values()))
        return bool(deciding) and 1960 + max(deciding) <= last_year

    def _check_century(self, name: str, order: Order) -> list[Doubt]:
        """A year of two digits is put in the hundred years up to the valuation, if that is safe."""
        fix = "Write four digits, or set two_digit_years_from (a year) under [census]."
        is_past = name in STANDARD_COLUMNS or re.search("birth|dob|born|lahir", name)
        for (its_order, year), (row, cell) in self._dates[name].short_years.items():
            if its_order != order:
                continue
            if name == "birth_date" and (self._year - year) % 100 < _YOUNGEST:
                cause = f"the year of {cell!r} could be in either century."
                raise InputError(self._source, f"row {row}, column {name}", cause, fix)
            if not is_past and 0 < (year - self._year) % 100 < 30:
                message = (
                    f"{self._source}: in {name}, {cell!r} was put in the last century, though it "
                    f"may be yet to come. {fix}"
                )
                return [Doubt(f"century.{name}", message)]
        return []


def _in_words(form: DateFormat, evidence: DateEvidence) -> str:
    """How a column's dates were read."""
    names = {
        DateStyle.NUMBERS: form.order.in_words,
        DateStyle.DIGITS: f"digits, {form.order.in_words}",
    }
    if form.pattern is not None:
        names[DateStyle.PATTERN] = form.pattern.text
    if form.vocabulary is not None and form.vocabulary.language:
        names[DateStyle.MONTH_NAME] = f"month names ({form.vocabulary.language})"
    words = sorted({names.get(clue.style, clue.style) for clue in evidence.clues})
    if form.epoch is not None and (evidence.day_counts or form.epoch.in_a_day > 1):
        words.append(form.epoch.name)
    if evidence.short_years:
        words.append(f"two-digit years from {form.first_year}")
    return ", ".join(words) or "none readable"
