"""Numbers as people write them. One decimal mark serves a whole column."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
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


def _bare(text: pl.Series) -> pl.Series:
    """Only the sign, the digits and the marks between them."""
    cell = (
        pl.col("cell")
        .str.normalize("NFKC")
        .str.replace(r"""^'|^="(.*)"$""", "$1")
        .str.replace_all("[−–]", "-")
    )
    cell = (
        pl.when(cell.str.contains(_SPACED))
        .then(cell.str.replace_all(r"[\s'’_]", ""))
        .otherwise(cell)
    )
    cell = cell.str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^(.*\d)-$", "-$1")
    size = cell.str.strip_prefix("-").str.replace_all(_CURRENCY, "").str.replace(r"[%‰]$", "")
    size = size.str.strip_chars().str.strip_prefix("+")
    size = size.str.replace(r"(?i)^true$", "1").str.replace(r"(?i)^false$", "0")
    signed = pl.when(cell.str.starts_with("-")).then("-" + size).otherwise(size)
    return text.to_frame("cell").lazy().select(signed.alias("cell")).collect().to_series()


@dataclass
class NumberEvidence:
    """What a column's cells say about its decimal mark, each kind with its first example."""

    examples: dict[str, Example] = field(default_factory=dict)  # by ".", "," or "unsure"
    currency: bool = False
    dashes: bool = False  # which may stand for 0

    def observe(self, text: pl.Series, first_row: int) -> pl.Series:
        """Gives the cells, as numbers already if no later row could change their meaning."""
        cells, numbers = text, text.cast(pl.Float64, strict=False)
        if numbers.null_count() == text.null_count() + (text == "").sum():
            if "." in self.examples or not len(rows := text.str.contains(r"\.").arg_true()):
                return numbers if numbers.is_finite().all() else cells
            bare = text = text.gather(rows)
        else:
            self.dashes |= text.str.strip_chars().is_in(_DASHES).any()
            rows = text.str.contains("[.,]").arg_true()
            text = text.gather(rows).str.strip_chars()
            bare = _bare(text)
            self.currency |= text.str.contains(_CURRENCY).any()
        point, comma = (bare.str.contains(_pattern(mark)) for mark in ".,")
        unsure = bare.str.contains(_UNSURE) & ~text.str.contains("[%‰]$")
        marked = bare.str.contains("[.,]") & ~unsure
        first_of = {".": marked & point, ",": marked & comma, "unsure": unsure}
        for mark in ".,":  # a percentage such as 1,250% is a fraction
            first_of[mark] &= ~(point & comma) | bare.str.contains(mark, literal=True)
        for kind, fits in first_of.items():
            if kind not in self.examples and len(found := fits.arg_true()):
                self.examples[kind] = Example(first_row + rows[found[0]] + 1, text[found[0]])
        return cells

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
    if decimal == "." and not empty:
        numbers = text.cast(pl.Float64, strict=False)
        if (
            numbers.null_count() == text.null_count() + (text == "").sum()
            and numbers.is_finite().all()
        ):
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
    return (
        pl.DataFrame({"cell": text, "bare": _bare(text)})
        .lazy()
        .select(result)
        .collect()
        .to_series()
    )
