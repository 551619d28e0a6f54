"""The words of dates and ages in the languages that Babel knows.

Babel is imported where it is used, since most files have no such words.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

_USUAL = ("en", "id")  # tried before the others, which take a second to load
_REGIONAL = ("de_AT", "es_PE", "sr_Latn")  # whose months differ from their language's
_OTHER_SPELLINGS = {
    "en": {"sept": 9},
    "id": {"pebruari": 2, "peb": 2, "mrt": 3, "agt": 8, "ags": 8, "agst": 8, "nopember": 11}
    | {"nop": 11},
    "de": {"mrz": 3},
    "fr": {"jun": 6, "jul": 7},
}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


def plain(text: str) -> str:
    """Text in lower case and without accents."""
    apart = unicodedata.normalize("NFKD", text.casefold()).replace("ı", "i")
    return "".join(letter for letter in apart if not unicodedata.category(letter).startswith("M"))


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """Words as `plain` gives them."""

    language: str = ""
    months: Mapping[str, int] = field(default_factory=dict)
    weekdays: frozenset[str] = frozenset()

    def count_known(self, months: Iterable[str], weekdays: Iterable[str] = ()) -> int:
        return len(self.months.keys() & months) + len(self.weekdays.intersection(weekdays))


def _spellings(names: Any) -> Iterator[tuple[str, int]]:
    """Each name of a month or a weekday, in full and shortened, with its number."""
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in names[context][width].items():
                word = plain(name).rstrip(".")
                if word.isalpha():
                    yield word, number
                    yield word[:3], number


@cache
def vocabulary_of(language: str) -> Vocabulary:
    from babel import Locale

    locale, meanings = Locale.parse(language.replace("-", "_")), defaultdict(set)
    for word, month in _spellings(locale.months):
        meanings[word].add(month)
    months = {word: meant.pop() for word, meant in meanings.items() if len(meant) == 1}
    # One letter before a date may as well be an era, as in Japan's S49.3.19.
    weekdays = frozenset(word for word, _ in _spellings(locale.days) if len(word) > 1)
    return Vocabulary(language, months | _OTHER_SPELLINGS.get(locale.language, {}), weekdays)


@cache
def usual_vocabulary() -> Vocabulary:
    english, indonesian = map(vocabulary_of, _USUAL)
    weekdays = english.weekdays | indonesian.weekdays | {"tues", "thur", "thurs"}
    roman = {numeral: month for month, numeral in enumerate(_ROMAN, 1)}
    return Vocabulary("", {**english.months, **indonesian.months, **roman}, weekdays)


def is_language(code: str) -> bool:
    from babel.localedata import exists

    return bool(exists(code.replace("-", "_")))


def _all_languages() -> list[str]:
    from babel.localedata import locale_identifiers

    return [*sorted(code for code in locale_identifiers() if len(code) == 2), *_REGIONAL, "fil"]


def best_vocabularies(
    months: Collection[str], weekdays: Collection[str], elsewhere: Collection[str]
) -> list[Vocabulary]:
    """The languages that know most of a column's words, and then most of the months `elsewhere`."""

    def known(vocabulary: Vocabulary) -> tuple[int, int]:
        return vocabulary.count_known(months, weekdays), vocabulary.count_known(elsewhere)

    usual = usual_vocabulary()
    if known(usual) == (len(months) + len(weekdays), len(elsewhere)):
        return [usual]
    every = [usual, *map(vocabulary_of, _all_languages())]
    most = max(map(known, every))
    return [vocabulary for vocabulary in every if known(vocabulary) == most]


@cache
def words_for(unit: str) -> frozenset[str]:
    """The words for a `year`, `month`, `week` or `day`, such as `ans`, as `plain` gives them."""
    from babel.units import format_unit

    counted = (
        format_unit(number, f"duration-{unit}", "long", locale=language)
        for language in _all_languages()
        for number in (1, 2, 5)
    )
    words = ("".join(filter(str.isalpha, plain(text))) for text in counted)
    return frozenset(filter(None, words))
