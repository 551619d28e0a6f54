"""A report's language: its messages from a gettext catalogue, and its numbers and dates."""

import datetime
import string
from pathlib import Path
from typing import Any

from babel import dates, numbers
from babel.messages.pofile import read_po

from purna.phrases import Phrase
from purna.reporting.figures import Cell, Money, MoneyUnit, as_figure
from purna.wording import unit_for

CATALOGUES = Path(__file__).with_name("locales")


class Language(string.Formatter):
    def __init__(self, code: str = "en") -> None:
        self.code = code
        self._locale = "en_GB" if code == "en" else code
        marks = numbers.get_group_symbol(self._locale), numbers.get_decimal_symbol(self._locale)
        self._marks = str.maketrans(dict(zip(",.", marks, strict=True)))
        self._messages = {} if code == "en" else _read_catalogue(code)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Phrase):
            message = self._messages.get(value.message) or value.message
            return self.format(message, **value.values) if value.values else message
        if isinstance(value, str):
            return value
        if isinstance(value, datetime.date):
            return dates.format_date(value, "long", self._locale)
        if isinstance(value, list | tuple):
            items = [self.format_field(item, format_spec) for item in value]
            return ("; " if any("," in item for item in items) else ", ").join(items)
        return format(value, format_spec).translate(self._marks)

    def show(self, cell: Cell, unit: MoneyUnit | None = None) -> str:
        """A cell as it is to be read, with its money in a `unit`."""
        if isinstance(cell, Money) and unit:
            cell = unit.of(cell)
        elif isinstance(cell, int | float):
            cell = as_figure(cell)
        return "" if cell is None else self.format_field(cell, "")

    def headline(self, cell: Cell, currency: str, beside: float = 0.0) -> str:
        """A figure with its currency and unit, which if it can is that of the sum `beside` it."""
        if not isinstance(cell, Money) or cell.value is None:
            return self.show(cell)
        size, name = unit_for(beside)
        if not 1 < size <= abs(cell.value):
            size, name = unit_for(cell.value)
        figure = self.show(cell, MoneyUnit(size, name, 1) if name else None)
        return f"{currency} {figure} {self.show(name)}".strip()


def _read_catalogue(code: str) -> dict[str, str]:
    """The .po file itself is read, so that there is nothing to compile or to go stale."""
    with (CATALOGUES / f"{code}.po").open("rb") as file:
        catalogue = read_po(file)
    messages = {}
    for entry in catalogue:
        forms = [entry.id] if isinstance(entry.id, str) else entry.id
        translations = [entry.string] if isinstance(entry.string, str) else entry.string or [""]
        for k, form in enumerate(forms):
            messages[form] = translations[min(k, len(translations) - 1)]
    return messages


ENGLISH = Language()
