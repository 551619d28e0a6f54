"""Text files whose columns have fixed widths, as mainframes and database consoles write them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest

import polars as pl

from purna.errors import InputError
from purna.files import grid
from purna.files.grid import Sheet
from purna.files.header import header_score

_GIVE_WIDTHS = "Give the width of each column, as in widths = [8, 1, 10, 10, 12]."
_MOST_FIGURES_IN_A_NOTE = 3


def _lines(text: bytes) -> list[str]:
    return [line.decode().replace("\xa0", " ") for line in text.splitlines()]


def _between_columns(
    gaps: list[tuple[int, int]], header: str, rows: list[str]
) -> list[tuple[int, int]]:
    """Without the gaps within a column: a single space beside words that have no header, or
    beside a word of the header that has nothing below it, as in `Member ID` over short ids."""
    edges = [(0, 0), *gaps, (2**20, 2**20)]
    within = set()
    for before, after in pairwise(edges):
        span = slice(before[1], after[0])
        if not header[span].strip() or not any(row[span].strip() for row in rows):
            single = [(start, end) for start, end in (before, after) if end - start == 1]
            if len(single) == 1:
                within.update(single)
    return [gap for gap in gaps if gap not in within]


@dataclass(frozen=True)
class FixedWidths:
    cuts: Sequence[int]  # where each column starts, and where the last ends
    is_guessed: bool = False

    @classmethod
    def of(cls, source: str, widths: Sequence[int]) -> "FixedWidths":
        if min(widths, default=0) < 1 or sum(widths) > 2**20:
            raise InputError(source, "", "`widths` are numbers of characters.", _GIVE_WIDTHS)
        grid.check_width(source, len(widths))
        return cls([0, *accumulate(widths)])

    @classmethod
    def guess(cls, top: list[bytes], known: Collection[str]) -> "FixedWidths | None":
        """Cuts at the gaps that run down through a header and the rows below it."""
        lines = _lines(b"".join(top))
        scores = [header_score(line.split(), known)[0] for line in lines]
        if max(scores, default=0) < 2:
            return None
        header, *below = lines[scores.index(max(scores)) :]
        rows = [line for line in below if "  " in line and re.search(r"\d.* .*\d", line)] or below
        columns = zip_longest(header, *rows, fillvalue=" ")
        used = "".join(" " if set(column) == {" "} else "x" for column in columns)
        gaps = [gap.span() for gap in re.finditer("(?<=x) +(?=x)", used)]
        cuts = [0, *(sum(gap) // 2 for gap in _between_columns(gaps, header, rows)), 2**20]
        guessed = cls(cuts, is_guessed=True)
        headers = guessed.records([header.encode()])[0]
        is_sound = all(headers) and header_score(headers, known)[0] >= max(scores)
        return guessed if is_sound else None

    def records(self, lines: list[bytes]) -> list[list[str]]:
        return [
            [line[start:end].strip() for start, end in pairwise(self.cuts)]
            for line in _lines(b"".join(lines))
        ]

    def frames(self, sheet: Sheet, blocks: Iterator[bytes]) -> Iterator[pl.DataFrame]:
        """A line of prose is not cut, but stands whole in the first column."""
        line, first_line = pl.col("line"), sheet.header.rows_before_data + 1
        cells = [
            line.str.slice(start, end - start).str.strip_chars()
            for start, end in pairwise(self.cuts)
        ]
        is_top = cells[0].is_in([record[0] for record in sheet.header.top if record[0]] or [""])
        is_prose = ~line.str.contains(r"\d") & ~is_top
        for block in blocks:
            lines = pl.DataFrame({"line": _lines(block)}, {"line": pl.String})
            if first_line == 1 and lines.height == 1:
                self._refuse_joined_records(sheet, lines.item())
            is_whole = is_prose | self._is_misaligned(sheet, lines, first_line)
            first_line += lines.height
            columns = [pl.when(is_whole).then(line.str.strip_chars()).otherwise(cells[0])]
            columns += [pl.when(~is_whole).then(cell).otherwise(pl.lit("")) for cell in cells[1:]]
            yield lines.select(column.alias(str(k)) for k, column in enumerate(columns))

    def _refuse_joined_records(self, sheet: Sheet, only_line: str) -> None:
        if len(only_line) >= 2 * self.cuts[-1]:
            cause = "it has no line ends, and is long enough for several rows of these widths."
            fix = "Export it with a line for each row, or give the width of every column."
            raise InputError(sheet.source, "line 1", cause, fix)

    def _is_misaligned(self, sheet: Sheet, lines: pl.DataFrame, first_line: int) -> pl.Series:
        """Which lines have a word across a guessed cut. Any but a note is refused."""
        if not self.is_guessed:
            return pl.repeat(False, lines.height, eager=True)
        across = (pl.first().str.slice(cut - 1, 2).str.contains(r"\S\S") for cut in self.cuts[1:-1])
        misaligned = lines.select(pl.any_horizontal(across)).to_series()
        for row in misaligned.arg_true():
            words = lines["line"][row].split()
            if grid.figures(words) >= min(_MOST_FIGURES_IN_A_NOTE, len(words) / 2):
                cause = "its cells are not aligned with those above."
                raise InputError(sheet.source, f"line {first_line + row}", cause, _GIVE_WIDTHS)
        return misaligned
