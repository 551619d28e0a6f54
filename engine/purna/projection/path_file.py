"""Reading and checking a file of paths, and finding what its parameters move."""

import ast
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from purna import limits
from purna.basis.keys import Site, sites
from purna.basis.reads import inflation_formula, names_read
from purna.basis.schema import Formula
from purna.basis.syntax import parse
from purna.census.side_files import read_side_file
from purna.compiler.load import Basis
from purna.dates import time_zero
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.names import Kind, column_name
from purna.projection.economic_paths import EconomicPaths
from purna.wording import counted
from purna_kernels.layout import Ints

_KEYS: dict[str, Kind] = {"path": "text", "time": "number", "year": "number"}
_LAYOUT = "The columns are path, time (or year), and one for each parameter that moves."
_FIXED = ("assumptions.discount_rate", "valuation.retirement_age")
_FOR_REPORTS = ("projection.gdp", "projection.inflation")


@dataclass(frozen=True)
class _PathRows:
    source: str
    frame: pl.DataFrame

    def refuse(self, wrong: Any, cause: str, fix: str, shown: Any = None) -> None:
        """Name the first row that is `wrong`. `{}` in the cause stands for its entry in `shown`."""
        if len(rows := np.flatnonzero(wrong)):
            row = int(rows[0])
            cause = cause if shown is None else cause.format(shown[row])
            if len(rows) > 1:
                cause += f" {counted(len(rows), 'row')} are like this."
            raise InputError(self.source, f"row {row + 1}", cause, fix)

    def times(self, first_year: int) -> Ints:
        fix = (
            f"A path's years run from time 0, which is the year {first_year}, without gaps. "
            "Compound any monthly or quarterly steps into years."
        )
        starts = {"time": 0, "year": first_year}
        times = [self.frame[n].to_numpy() - z for n, z in starts.items() if n in self.frame]
        self.refuse(times[0] != times[-1], "the time and the year disagree.", fix)
        is_sound = np.isin(times[0], np.arange(limits.PATH_YEARS + 1.0))
        cause = f"the time is {{:g}}, which is not a whole number from 0 to {limits.PATH_YEARS}."
        self.refuse(~is_sound, cause, fix, times[0])
        return np.asarray(times[0], np.int64)


def name_of_paths(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the paths"


def _read(source: Any, basis: Basis) -> tuple[_PathRows, list[str], list[Doubt]]:
    """The rows, the parameters that they move, and any doubts."""
    spec = basis.spec
    name = name_of_paths(source)
    known = {column_name(parameter): parameter for parameter in spec.parameters}
    kinds: dict[str, Kind] = dict.fromkeys(known, "number")
    year = spec.valuation.date.year
    file = read_side_file(source, kinds | _KEYS, spec.census, year, most_rows=limits.PATH_ROWS)
    rows, columns = _PathRows(name, file.frame), file.frame.columns[1:]
    for needed in (["path"], ["time", "year"]):
        if set(columns).isdisjoint(needed):
            raise InputError(name, "the header", f"there is no column {needed[0]}.", _LAYOUT)
    for header in file.unread:
        fix = suggest(header, known.values()) or "Give it a value under [parameters]."
        raise InputError(name, "the header", f"{header!r} is no parameter of {basis.name}.", fix)
    moved = [known[column] for column in columns if column not in _KEYS]
    if not moved or file.frame.is_empty():
        raise InputError(name, "", "no parameter moves in it.", _LAYOUT)
    for column in columns:
        rows.refuse(file.frame[column].is_null(), f"{column} is empty.", "Fill in every cell.")
    return rows, moved, file.doubts


def read_paths(source: Any, basis: Basis, years: int) -> tuple[EconomicPaths, list[Doubt]]:
    """The paths, in the order in which they first appear."""
    rows, parameters, doubts = _read(source, basis)
    names, times = rows.frame["path"], rows.times(time_zero(basis.spec.valuation.date).year)
    labels = names.unique(maintain_order=True)
    shape = max(int(times.max()), years) + 1, len(labels)
    if shape[0] * shape[1] > limits.PATH_ROWS:
        cause = (
            f"{shape[1]:,} paths of {shape[0]} years pass the limit of {limits.PATH_ROWS:,} rows."
        )
        raise InputError(rows.source, "", cause, "Split the paths among several runs.")

    path = names.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
    again = ~pl.Series(times * len(labels) + path).is_first_distinct()
    rows.refuse(again, "the path {} has this year twice.", "Give it one row a year.", names)
    given = np.zeros(shape, bool)
    given[times, path] = True
    cause, fix = "the path {} lacks the year before this one.", "Its years must run from time 0."
    rows.refuse((times > 0) & ~given[times - 1, path], cause, fix, names)

    moved = {name: np.full(shape, basis.spec.parameters[name]) for name in parameters}
    for name, values in moved.items():
        values[times, path] = rows.frame[column_name(name)].to_numpy()
    if len(short := labels.filter(~given[years])):
        message = (
            f"{rows.source}: the path {short[0]} ends before time {years}, the last one shown "
            f"({counted(len(short), 'path')} in all). In the years that a path lacks, its "
            "parameters keep the basis's values."
        )
        doubts.append(Doubt("short_paths", message))
    return EconomicPaths(basis, labels.to_list(), moved), doubts


def _fixed(basis: Basis, site: Site, read: Collection[str]) -> Iterator[tuple[str, Formula]]:
    """The parts of a key's formula that have no year, each with its name for a message."""
    assert site.formula is not None
    if site.path[0] in ("defaults", "derived") or site.place in _FIXED:
        yield "this key", site.formula
    definitions = (formula for name, formula in basis.spec.definitions.items() if name in read)
    for formula in (site.formula, *definitions):
        for node in ast.walk(parse(formula)):
            match node:
                case ast.Call(func=ast.Name(id="final_pay" | "career_pay" as name), args=[value]):
                    yield f"the value in {name}()", ast.unparse(value)


def moving_members(basis: Basis, moved: Collection[str]) -> tuple[list[str], list[Doubt]]:
    """Those of some parameters that move the members. One that cannot move at all is refused."""
    spec, of_members = basis.spec, set[str]()
    of_any = set(names_read(spec, basis.tables, [inflation_formula(spec) or 0]))
    for site in sites(spec):
        if site.formula is None or site.path[0] in ("definitions", "indices"):
            continue
        read = names_read(spec, basis.tables, [site.formula])
        of_any.update(read)
        if site.path[0] != "funding" and site.place not in _FOR_REPORTS:
            of_members.update(read)
        for what, formula in _fixed(basis, site, read):
            for name in filter(moved.__contains__, names_read(spec, basis.tables, [formula])):
                cause = f"the paths move `{name}`, but {what} reads it and cannot move."
                fix = "Leave it out of the paths, or give this key a parameter of its own."
                raise InputError(basis.name, site.place, cause, fix)
    idle = [name for name in moved if name not in of_any]
    kind = "paths_move_nothing" if len(idle) == len(moved) else "idle_paths"
    doubts = [
        Doubt(
            f"{kind}.{name}",
            f"{basis.name}: the paths move `{name}`, which nothing reads, so it changes no figure. "
            f'Use it in a formula, as in investment_return = "{name}", or leave it out.',
        )
        for name in idle
    ]
    return [name for name in moved if name in of_members], doubts
