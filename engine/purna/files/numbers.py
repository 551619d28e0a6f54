"""Numbers as people write them. One decimal mark serves a whole column."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import polars as pl

from purna.errors import InputError
from purna.files.grid import TYPED

_WORDS_FOR_EMPTY = ("NaN", "NaT", "NA", "N/A", "<NA>", "NULL", "None", "\\N")
_DASHES = ("-", "--", "–", "—")
_NO_DATES = ("0000-00-00", "0000-00-00 00:00:00", "00/00/0000", "00-00-0000", "00.00.0000")
# The one list of what stands for an empty cell, in numbers, dates and codes alike.
EMPTY_MARKS = frozenset(
    {"", *_DASHES, *_NO_DATES}
    | {case(word) for word in _WORDS_FOR_EMPTY for case in (str, str.lower, str.upper, str.title)}
)
_MONEY = (
    r"[a-z]{0,3}\p{Sc}|(rp|rs|rm|kr|fr|ksh|tk)\.?|zł|kč|ft|lei|idr|usd|eur|gbp|inr|pkr|lkr|myr|sgd"
    "|php|thb|vnd|jpy|cny|hkd|krw|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|zar|ngn|kes|brl|mxn|aed|sar"
)
_CURRENCY = rf"(?i)^({_MONEY})|({_MONEY})$|[.,/][-=]+$"
_SPACED = r"^\D*\d{1,3}([\s'’_]\d{3})+([.,]\d*)?\D*$"
_UNSURE = r"^-?[1-9]\d{0,2}[.,]\d{3}$"  # a fraction, or thousands


class Example(NamedTuple):
    row: int  # from 1
    cell: str


def _pattern(decimal: str) -> str:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
    return rf"^-?(({grouped}|\d+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def blank(text: pl.Series, empty: Collection[str]) -> pl.Series:
    """Stripped text, with nulls for the words that stand for an empty cell."""
    text = text.str.strip_chars()
    return text.set(text.is_in([*EMPTY_MARKS, *empty]).fill_null(False), None)


def listed_numbers(empty: Collection[str]) -> list[float]:
    """The whole numbers, such as -1 or 99999999, among the words that stand for an empty cell."""
    return sorted({float(word) for word in empty if re.fullmatch(r"0|-?[1-9][0-9]*", word)})


@cache
def _steps_to_bare() -> list[pl.Expr]:
    bare = pl.col("bare")
    # A footnote's number is not to become a digit of the figure.
    unmarked = pl.col("cell").str.replace_all("[¹²³⁰-⁹]", "*").str.normalize("NFKC")
    unmarked = unmarked.str.replace(r"""^'|^="(.*)"$""", "$1")
    unspaced = pl.when(bare.str.contains(_SPACED)).then(bare.str.replace_all(r"[\s'’_]", ""))
    size = bare.str.strip_prefix("-").str.replace_all(_CURRENCY, "").str.replace(r"[%‰]$", "")
    size = size.str.strip_chars().str.strip_prefix("+")
    size = size.str.replace(r"(?i)^true$", "1").str.replace(r"(?i)^false$", "0")
    sign = pl.when(bare.str.starts_with("-")).then(pl.lit("-")).otherwise(pl.lit(""))
    return [
        unmarked.str.replace_all("[−–]", "-"),
        unspaced.otherwise(bare),
        bare.str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^(.*\d)-$", "-$1"),
        sign + size,
    ]


def _bare(cells: pl.LazyFrame) -> pl.LazyFrame:
    """Beside each `cell`, as `bare`, only its sign, its digits and the marks between them."""
    for step in _steps_to_bare():
        cells = cells.with_columns(bare=step)
    return cells


def _as_plain(text: pl.Series) -> pl.Series | None:
    """The numbers, if every cell is empty or is written as a program writes one."""
    numbers = text.cast(pl.Float64, strict=False)
    missing = numbers.null_count() - text.null_count()
    if missing and missing != (text == "").sum():
        return None
    return numbers if math.isfinite(numbers.sum()) else None


@dataclass
class NumberEvidence:
    """What a column's cells say about its decimal mark, each kind with its first example."""

    examples: dict[str, Example] = field(default_factory=dict)  # by ".", "," or "unsure"
    currency: bool = False
    dashes: bool = False  # which may stand for 0

    def observe(self, text: pl.Series, first_row: int) -> pl.Series:
        """Gives the cells, as numbers already if no later row could change their meaning."""
        if (numbers := _as_plain(text)) is None:
            self.dashes |= text.str.strip_chars().is_in(_DASHES).any()
            rows = text.str.contains("[.,]").arg_true()
        elif "." in self.examples:
            return numbers
        else:
            rows = text.str.contains(".", literal=True).arg_true()
        if rows.is_empty():
            return text if numbers is None else numbers
        if numbers is not None and not re.match(_UNSURE, first := text[rows[0]]):
            self.examples["."] = Example(first_row + rows[0] + 1, first)
            return numbers
        self._note_marks(pl.DataFrame({"row": rows, "cell": text.gather(rows)}), first_row)
        return text

    def _note_marks(self, marked: pl.DataFrame, first_row: int) -> None:
        """Take in each `cell` that has a point or a comma, with its `row` after `first_row`."""
        cell, bare = pl.col("cell"), pl.col("bare")
        unsure = bare.str.contains(_UNSURE) & ~cell.str.contains("[%‰]$")
        fits = {mark: bare.str.contains(_pattern(mark)) for mark in ".,"}
        tests = {"unsure": unsure}
        for mark, other in (".,", ",."):  # if both fit, as in 1,250%, the mark is a decimal one
            is_own = ~fits[other] | bare.str.contains(mark, literal=True)
            tests[mark] = bare.str.contains("[.,]") & ~unsure & fits[mark] & is_own
        found = _bare(marked.lazy().with_columns(cell.str.strip_chars())).select(
            *(test.arg_true().first().alias(kind) for kind, test in tests.items()),
            currency=cell.str.contains(_CURRENCY).any(),
        )
        firsts = found.collect().row(0, named=True)
        self.currency |= firsts.pop("currency")
        for kind, first in firsts.items():
            if first is not None:
                row, text = marked.row(first)
                self.examples.setdefault(kind, Example(first_row + row + 1, text.strip()))

    def merge(self, later: "NumberEvidence") -> None:
        self.examples = later.examples | self.examples
        self.currency |= later.currency
        self.dashes |= later.dashes

    @property
    def proven(self) -> set[str]:
        return self.examples.keys() - {"unsure"}


def choose_decimal(
    source: str,
    name: str,
    evidence: NumberEvidence,
    others: Iterable[NumberEvidence],
    *,
    small: bool,
    likely_point: bool,
    section: str,
) -> tuple[str, str]:
    """A column's decimal mark, and a warning if its own cells do not prove it.

    A `small` column holds no thousands. With `likely_point`, 1.234 is taken as it stands.
    """
    examples = evidence.examples
    fix = f'Set decimal = "." or "," under {section}, or for one column decimal.{name} = ",".'
    fix = fix if section else "Write the numbers with a decimal point and no thousands separators."
    if len(evidence.proven) > 1:
        (row, cell), (other_row, other) = examples["."], examples[","]
        cause = (
            f"row {row} has {cell!r} but row {other_row} has {other!r}: the decimal marks differ."
        )
        raise InputError(source, f"column {name}", cause, f"Correct the odd cells. {fix}")
    if evidence.proven or "unsure" not in examples:
        return next(iter(evidence.proven), "."), ""
    row, cell = examples["unsure"]
    mark = "," if "," in cell else "."
    if small or (likely_point and mark == "." and not evidence.currency):
        elsewhere = {mark} if small else set().union(*(other.proven for other in others))
        if elsewhere <= {mark}:
            return mark, ""
    elsewhere = set().union(*(other.proven for other in others))
    if len(elsewhere) == 1 and (elsewhere != {mark} or not evidence.currency):
        (proven,) = elsewhere
        taken = "a fraction" if proven == mark else "thousands"
        return (
            proven,
            f"{source}: in {name}, {cell!r} was read as {taken}, like the other columns. {fix}",
        )
    cause = f"{cell!r} could be a fraction or thousands, and no cell settles which."
    raise InputError(source, f"row {row}, column {name}", cause, fix)


def parse_numbers(text: pl.Series, decimal: str, empty: Collection[str] = ()) -> pl.Series:
    """Null for an empty cell, and NaN for a word."""
    if decimal == "." and not empty and (numbers := _as_plain(text)) is not None:
        return numbers
    text = blank(text, empty)
    cell, bare = pl.col("cell"), pl.col("bare")
    digits = bare.str.replace_all("," if decimal == "." else ".", "", literal=True)
    digits = digits.str.replace(",", ".", literal=True)
    # A percent sign moves the decimal point, so that 1.1% is the very number 0.011.
    moved = digits + pl.when(cell.str.ends_with("%")).then(pl.lit("e-2")).when(
        cell.str.ends_with("‰")
    ).then(pl.lit("e-3")).otherwise(pl.lit(""))
    number = (
        pl.when(cell.str.starts_with(TYPED))
        .then(cell.str.slice(1))
        .when(bare.str.contains(_pattern(decimal)))
        .then(moved)
        .cast(pl.Float64, strict=False)
    )
    result = pl.when(number.is_finite()).then(number).when(cell.is_not_null()).then(math.nan)
    return _bare(text.to_frame("cell").lazy()).select(result).collect().to_series()
