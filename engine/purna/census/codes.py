"""Columns of codes: their distinct words, and what each word stands for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.files.grid import TYPED
from purna.files.numbers import EMPTY_MARKS
from purna.files.options import CensusOptions, respellings
from purna.names import column_name, fold, tidy

_FEW_WORDS = 6
_NONE_OF_THESE = ("-", "--", "n/a")  # among codes they are an answer, as in a column of Y and -
_ERRORS = ("#ERROR", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")


@dataclass
class Words:
    """A column of text as its distinct words, and each row's place among them."""

    indices: NDArray[np.integer]
    words: list[str | None]

    def to_series(self) -> pl.Series:
        return pl.Series(self.words, dtype=pl.String).gather(self.indices)


def distinct_words(text: pl.Series) -> Words:
    text = text.fill_null("")
    if text.dtype == pl.Categorical:
        words = text.unique()
        codes = words.to_physical().to_numpy()
        places = np.zeros(int(codes.max(initial=0)) + 1, np.int32)
        places[codes] = np.arange(len(codes))
        return Words(places.take(text.to_physical().to_numpy()), words.to_list())
    common = text[:1000].unique().to_list()
    if len(common) <= _FEW_WORDS:  # a comparison per word is much faster than hashing
        indices = np.zeros(len(text), np.uint8)
        for number, word in enumerate(common, 1):
            indices += (text == word).to_numpy().view(np.uint8) * np.uint8(number)
        if indices.all():
            return Words(indices - np.uint8(1), common)
    words = text.unique()
    return Words(text.cast(pl.Enum(words)).to_physical().to_numpy(), words.to_list())


class Spellings:
    """What the cells of code columns mean, by `[census.codes]` and the marks of an empty cell."""

    def __init__(self, source: str, options: CensusOptions, named: Collection[str]) -> None:
        """`named` are the codes that the basis names, folded. `NA` among them is no empty cell."""
        named = {*named, *_NONE_OF_THESE}
        self._empty = {mark for mark in EMPTY_MARKS if not mark or fold(mark) not in named}
        self._own_empty = set(map(fold, options.empty))
        self._meant = {
            column_name(column): respellings(source, column, codes)
            for column, codes in options.codes.items()
        }

    def word(self, name: str, cell: str | None) -> str | None:
        word = tidy(cell or "").lstrip(TYPED)
        if fold(word) in (meant := self._meant.get(name, {})):
            return meant[fold(word)]
        return None if word in self._empty or fold(word) in self._own_empty else word


def is_code(name: str, word: str | None) -> bool:
    """False for a word that no formula could mean: an unknown sex, or a spreadsheet's error."""
    return word in (None, "M", "F") if name == "sex" else word not in _ERRORS


def labels_of(words: Iterable[str]) -> dict[str, str]:
    """One spelling for each code, whatever the rows' order: `Gresik` before `GRESIK`, `1` before
    `1.0`."""
    ranked = sorted(words, key=lambda word: (len(word), word.isupper() or word.islower(), word))
    return {fold(word): word for word in reversed(ranked)}
