"""The measures without files, each against another way of doing the same work."""

import math
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import TypeVar

import polars as pl

import purna
from benchmarks import peers
from benchmarks.timing import BASIS, HERE, Bench, Result

Outcome = TypeVar("Outcome")
PEER_MEMBERS = 200_000
REFERENCE_MEMBERS = 30


def _timed(work: Callable[[], Outcome], clock: Callable[[], float]) -> tuple[float, Outcome]:
    started = clock()
    outcome = work()
    return clock() - started, outcome


def _require_the_same(theirs: Mapping[str, float], ours: Mapping[str, float]) -> None:
    for name, total in theirs.items():
        if not math.isclose(total, ours[name], rel_tol=1e-9):
            raise RuntimeError(f"{name} is {total!r}, against purna's {ours[name]!r}")


def against_peers(bench: Bench) -> Iterator[Result]:
    """The peers' time per member does not depend on the size, so they take a part of the census."""
    census, basis, table = pl.read_parquet(bench.census()), purna.load_basis(BASIS), peers.factors()
    part = census[:PEER_MEMBERS]
    totals, rates = purna.value(part, basis).totals, dict[str, list[float]]()
    for _ in range(min(bench.pairs, 3)):
        for name, peer in (("numpy", peers.by_numpy), ("duckdb", peers.by_duckdb)):
            seconds, theirs = _timed(lambda: peer(part, table), time.process_time)  # noqa: B023
            _require_the_same(theirs, totals)
            rates.setdefault(name, []).append(part.height / seconds)
        seconds, _ = _timed(lambda: purna.value(census, basis, threads=1).totals, time.process_time)
        rates.setdefault("purna", []).append(census.height / seconds)
    rate = {name: round(statistics.median(values)) for name, values in rates.items()}
    figure = round(rate["purna"] / max(rate["numpy"], rate["duckdb"]), 1)
    yield Result("members per CPU-second, over the fastest peer", figure, 10, False, dict(rate))


def threads(bench: Bench) -> Iterator[Result]:
    census, basis = pl.read_parquet(bench.census()), purna.load_basis(BASIS)

    def seconds(count: int) -> float:
        return _timed(lambda: purna.value(census, basis, threads=count).totals, time.perf_counter)[
            0
        ]

    seconds(2)
    ratios = [round(seconds(1) / seconds(2), 2) for _ in range(bench.pairs)]
    yield Result(
        "two threads, times as fast as one",
        statistics.median(ratios),
        1.7,
        False,
        {"ratios": ratios},
    )


def continuous(bench: Bench) -> Iterator[Result]:
    path = bench.folder / "continuous.toml"
    path.write_text(
        BASIS.read_text().replace("mortality_load * tmi4", "tmi4 * (salary / 4e7) ** -0.1")
    )
    census = pl.read_parquet(bench.census(bench.members // 25))
    sys.path.append(str(HERE.parent / "tests"))
    reference, rows = (
        import_module("reference").Reference(path),
        census[:REFERENCE_MEMBERS].cast(pl.String).to_dicts(),
    )
    plain, values = _timed(lambda: [reference.value(row) for row in rows], time.perf_counter)
    _require_the_same(
        {name: sum(row[name] for row in values) for name in values[0]},
        purna.value(census[:REFERENCE_MEMBERS], path).totals,
    )
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = _timed(lambda: purna.value(census, path).totals, time.perf_counter)
    figure = round(census.height / seconds / (len(rows) / plain))
    yield Result(
        "mortality by salary, times as fast as the reference",
        figure,
        20,
        False,
        {"seconds": round(seconds, 1)},
    )
