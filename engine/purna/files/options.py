"""The settings that settle how an ambiguous file is read."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, field

from purna.errors import InputError
from purna.names import column_name, fold

Decimal = Literal[".", ","]
Setting = TypeVar("Setting", bound=str)


def means(text: str) -> Meta:
    return Meta(description=text)


def for_column(setting: Setting | Mapping[str, Setting] | None, name: str) -> Setting | None:
    """One column's part of a setting that is given for all columns, or by column."""
    if isinstance(setting, Mapping):
        return {column_name(column): own for column, own in setting.items()}.get(name)
    return setting


def respellings(source: str, column: str, codes: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """What each folded spelling in a column means, by its part of the setting `codes`.

    A cell is respelt once, so `F = ["M"]` beside `M = ["H"]` makes a woman of `M`.
    """
    meant: dict[str, str] = {}
    for code, spellings in codes.items():
        for spelling in spellings:
            if fold(other := meant.setdefault(fold(spelling), code)) != fold(code):
                cause = f"codes.{column} gives {spelling!r} for both {other} and {code}."
                raise InputError(source, "", cause, "List each spelling under one code.")
    return {fold(code): code for code in codes} | meant


class FileOptions(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, frozen=True):
    """Keys that `[census]` and `[tables.NAME]` share."""

    encoding: Annotated[str | None, means("A text file's encoding. Default: detected.")] = None
    delimiter: Annotated[
        str | None,
        means('What separates the cells: a character, or "whitespace". Default: detected.'),
    ] = None
    widths: Annotated[
        tuple[int, ...] | None,
        means("The width of each column in characters, for a text file with no delimiter."),
    ] = None
    header_row: Annotated[
        int | None, means("The header's row, from 1, or 0 if there is none. Default: detected.")
    ] = None
    sheet: Annotated[str | int | None, means("A workbook's sheet, by name or from 1.")] = None
    decimal: Annotated[
        Decimal | dict[str, Decimal] | None,
        means("The decimal mark, for all columns or by column. Default: detected."),
    ] = None
    empty: Annotated[tuple[str, ...], means("Other words that stand for an empty cell.")] = ()
    codes: Annotated[
        dict[str, dict[str, tuple[str, ...]]],
        means("For a column of codes or a key, each value with the file's other spellings of it."),
    ] = field(default_factory=dict)


class CensusOptions(FileOptions, kw_only=True, frozen=True):
    """How the census is read, where its contents leave a doubt."""

    dates: Annotated[
        str | dict[str, str] | None,
        means(
            'How dates are written, for all columns or by column: "day_first", "month_first" or '
            '"year_first"; a pattern such as "ddmmyyyy"; or an epoch such as "excel_1900" or '
            '"days_since_1960". Default: detected.'
        ),
    ] = None
    language: Annotated[
        str | None, means('The language of the months\' names, such as "pl". Default: detected.')
    ] = None
    two_digit_years_from: Annotated[
        int | None,
        means("The earliest year that two digits stand for. Default: 99 before the valuation."),
    ] = None
    time_zone: Annotated[
        str | None, means('Where timestamps in UTC have their dates, such as "Asia/Jakarta".')
    ] = None
    ids: Annotated[
        Literal["row"] | tuple[str, ...] | None,
        means('The columns that together make an id; or "row", for the rows\' numbers.'),
    ] = None
    leave_out: Annotated[
        bool | float | str | None,
        means("A formula that holds for the rows to drop. It sees what `[derived]` sees."),
    ] = None
    nip: Annotated[
        bool, means("Take a missing birth date, hire date or sex from an Indonesian NIP.")
    ] = False
