"""Accounting for the rows of a sheet that are not members: titles, totals, notes and headers."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from purna.doubts import Doubt
from purna.errors import InputError
from purna.files import grid
from purna.files.grid import Record, Sheet
from purna.files.header import header_score
from purna.files.options import CensusOptions
from purna.files.pages import ONE_HEADER, Pages, Skipped
from purna.names import column_name, fold
from purna.wording import counted

# What a total lacks. The last three are columns of movements and of paths.
_PERSONAL = ("sex", "birth_date", "age", "hire_date", "cause", "time", "year")
_FIGURES = ("birth_date", "age", "hire_date", "service", "salary", "pension")
_ONLY_A_TOTAL = r"(?i)^\W*((grand ?|sub[ -]?)total\b|(total|jumlah)\W*$)"


def _some(rows: Sequence[object]) -> str:
    shown = [*map(str, rows[:3]), "..."] if len(rows) > 3 else map(str, rows)
    return f"{counted(len(rows), 'row')} ({', '.join(shown)})"


def _label(record: Record) -> str:
    """The one cell by which a message names a row that is not a member's."""
    cells = grid.filled(record)
    return grid.quoted(next(filter(grid.TOTAL.match, cells), cells[0]))


def totals_valued(source: str, labels: Sequence[str], options: CensusOptions) -> list[Doubt]:
    labels = [label for label in labels if fold(label) not in fold(str(options.leave_out))]
    if not labels:
        return []
    message = (
        f"{source}: what looks like a total is taken for a member, in "
        f"{_some(list(map(repr, labels)))}. Remove such rows, or drop them under [census] with "
        f'leave_out = "member_id in {list(labels[:5])}".'
    )
    return [Doubt("total_valued", message)]


class RowFilter:
    """Lets through the rows of a sheet that could be members, and keeps account of the rest."""

    def __init__(self, sheet: Sheet, positions: Mapping[str, int], options: CensusOptions) -> None:
        """`positions` are those of the columns that are read, by name."""
        self._sheet, self._source, self._positions = sheet, sheet.source, positions
        self._options = options
        self._has_ids = "member_id" in positions
        self._first = positions.get("member_id", min(positions.values()))  # which names a row
        self._pages = Pages(sheet, [self._first, *positions.values()])
        self.skipped: dict[Skipped, list[str]] = defaultdict(list)  # the rows' labels
        self._like_members: list[int] = []  # above the header
        self._like_totals: list[str] = []  # among the members

    def members(self) -> Iterator[pl.DataFrame]:
        self._skip_titles()
        held = None  # the last rows so far, which may prove to be the foot
        for frame in self._sheet.frames:
            while held is None and frame.height and (reason := self._reason_at_top(frame.row(0))):
                self.skipped[reason].append(_label(frame.row(0)))
                frame = frame[1:]
            frame = self._without_other_rows(frame)
            if held is not None and frame.height <= grid.FOOT_ROWS:
                frame = pl.concat([held, frame])
            elif held is not None:
                yield self._checked(held)
            held = frame
        if held is not None:
            for cells in reversed(held.tail(grid.FOOT_ROWS).rows()):
                if not (reason := self._reason_at_foot(cells)):
                    break
                self.skipped[reason].append(_label(cells))
                held = held[:-1]
            yield self._checked(held)

    def doubts(self) -> Iterator[Doubt]:
        """Once all the members have been read."""
        sheet, source = self._sheet, self._source
        yield from sheet.warnings
        for reason, rows in self.skipped.items():
            if reason not in (Skipped.TITLE, Skipped.COLUMN_NUMBERS):
                message = f"{source}: taken for a {reason}, and skipped: {_some(rows)}."
                yield Doubt(f"skipped_rows.{column_name(reason)}", message)
        yield from totals_valued(source, self._like_totals, self._options)
        if self._like_members:
            message = (
                f"{source}: there are figures above the header, in {_some(self._like_members)}, "
                f"which were skipped as titles. If they are members: {ONE_HEADER}"
            )
            yield Doubt("rows_above_header", message)
        if hidden := [row for row in sheet.hidden_rows if row > sheet.header.rows_before_data]:
            message = (
                f"{source}: the sheet has {_some(hidden)} hidden or filtered out, and they are "
                "read like the rest. To drop them, delete them or set leave_out under [census]."
            )
            yield Doubt("hidden_rows", message)
        for name, position in self._positions.items():
            merged = sheet.merged_rows.get(position, ())
            if filled := [row for row in merged if row > sheet.header.rows_before_data]:
                message = (
                    f"{source}: {name} has merged cells, whose value was also given to "
                    f"{_some(filled)} of the sheet. If that is not meant, unmerge them."
                )
                yield Doubt(f"merged_cells.{name}", message)

    def _cell(self, record: Record, name: str) -> str:
        position = self._positions.get(name, len(record))
        return record[position].strip() if position < len(record) else ""

    def _skip_titles(self) -> None:
        known = {*self._positions, *map(column_name, self._sheet.headers)} - {""}
        under_a_header = False
        for row, record in enumerate(self._sheet.header.above, 1):
            cells, figures = len(grid.filled(record)), grid.figures(record)
            facts = grid.filled(self._cell(record, name) for name in _FIGURES)
            fits_header = cells > 2 and 1 < grid.figures(facts) == len(facts)
            is_member = fits_header or (under_a_header and figures and cells > 1)
            if is_member and self._options.header_row is None:
                name = grid.quoted(self._cell(record, "member_id") or grid.filled(record)[0])
                cause = (
                    f"{name} looks like a member, but is above the header in row "
                    f"{self._sheet.header.row or self._sheet.header.rows_before_data + 1}."
                )
                fix = f"{ONE_HEADER} If it is a title, set header_row under [census]."
                raise InputError(self._source, f"row {row} of the file", cause, fix)
            if is_member or (figures > 1 and 2 * cells > max(len(self._sheet.headers), 4)):
                self._like_members.append(row)
            if cells:
                # With no header below it, it could be a member who lacks most figures.
                reason = Skipped.TITLE if self._sheet.header.row else Skipped.NOTE
                self.skipped[reason].append(_label(record))
            under_a_header |= header_score(record, known)[0] > 1 and not figures

    def _suspects(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The few rows that may not be members', each followed by its `index` in the frame."""
        first, cells = pl.nth(self._first), pl.exclude("index")
        others = [pl.nth(k) == "" for k in self._positions.values() if k != self._first]
        is_sparse = pl.all_horizontal(*others[:2], True) | (first == "")
        is_odd = self._pages.suspects() | grid.may_be_total(first) | is_sparse
        places = frame.select(is_odd).to_series().arg_true()
        rows = frame[places].with_columns(index=places)
        is_alone = pl.sum_horizontal(cells.str.strip_chars() != "") == 1
        is_labelled = pl.any_horizontal(cells.str.contains(grid.TOTAL.pattern))
        return rows.filter(self._pages.suspects() | is_alone | is_labelled)

    def _without_other_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Without the titles, headers, notes and totals among the members."""
        ids = frame[:100, self._first]
        ids_are_words = self._has_ids and 2 * ids.str.contains(r"\S \S").sum() > max(len(ids), 2)
        dropped = []
        for *cells, row in self._suspects(frame).iter_rows():
            reason = self._pages.reason(cells)
            # A total is known by its id or, if it has none, by any of its cells.
            labels = [cells[self._first]] if self._has_ids and cells[self._first] else cells
            if reason is None and (total := next(filter(grid.TOTAL.match, labels), None)):
                if self._could_be_member(cells):
                    self._like_totals.append(total)
                else:
                    reason = Skipped.TOTAL
            elif reason is None and self._is_note(cells):
                reason = None if ids_are_words and cells[self._first] else Skipped.NOTE
            if reason is not None:
                self.skipped[reason].append(_label(cells))
                dropped.append(row)
        return frame.filter(~pl.int_range(pl.len()).is_in(dropped)) if dropped else frame

    def _is_note(self, cells: Record) -> bool:
        """In a file of one column, every row stands alone."""
        return len(cells) > 1 and grid.is_note(grid.filled(cells))

    def _checked(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The rows that stay, after a last look at them."""
        if self._has_ids:  # a list of groups may number its totals too
            own = [
                pl.nth(k) == "" for n, k in self._positions.items() if n in ("sex", "birth_date")
            ]
            ids, groups = pl.nth(self._first), frame.filter(*own, True)
            labelled = pl.any_horizontal(pl.all().str.contains(_ONLY_A_TOTAL))
            found = groups.filter(labelled, ~ids.str.contains(grid.TOTAL.pattern), ids != "")
            self._like_totals += found.select(ids).to_series().to_list()
        if not self._sheet.delimiter:
            self._require_calculated(frame)
        return frame

    def _require_calculated(self, frame: pl.DataFrame) -> None:
        for name, position in self._positions.items():
            if rows := (frame[str(position)] == grid.UNCALCULATED).sum():
                cause = f"the formulas of {counted(int(rows), 'row')} have never been calculated."
                fix = "Open the workbook in a spreadsheet, recalculate it, and save it."
                raise InputError(self._source, f"column {name}", cause, fix)

    def _could_be_member(self, cells: Record) -> bool:
        """A total may have a mean age, but no sex and no dates."""
        facts = {name: self._cell(cells, name) for name in _PERSONAL}
        given = {name for name, cell in facts.items() if cell and not grid.TOTAL.match(cell)}
        return bool(given - ({"age"} if "sex" in self._positions else set()))

    def _reason_at_top(self, cells: Record) -> Skipped | None:
        """Under their header, forms may number the columns (1), (2), (3), or give their units."""
        numbers = [re.sub(r"^[(\[-]|[)\].]$", "", cell) for cell in grid.filled(cells)]
        if len(numbers) > 2 and numbers == [str(k) for k in range(1, len(numbers) + 1)]:
            return Skipped.COLUMN_NUMBERS
        has_digits = any(character.isdigit() for cell in cells for character in cell)
        has_no_id = self._has_ids and not self._cell(cells, "member_id")
        is_rule = not any(map(str.isalnum, "".join(cells)))
        return Skipped.NOTE if is_rule or (has_no_id and not has_digits) else None

    def _reason_at_foot(self, cells: Record) -> Skipped | None:
        if any(map(grid.TOTAL.match, cells)):
            return None if self._could_be_member(cells) else Skipped.TOTAL
        if grid.is_note(grid.filled(cells)):
            return Skipped.NOTE
        who = [name for name in ("member_id", *_PERSONAL) if name in self._positions]
        return Skipped.TOTAL if who and not any(self._cell(cells, name) for name in who) else None
