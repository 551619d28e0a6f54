"""The measures without files, each against another way of doing the same work."""

import math
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import polars as pl

import purna
from benchmarks import by_hand, peers
from benchmarks.by_heavylight import by_heavylight
from benchmarks.timing import BASIS, Bench, Result

Outcome = TypeVar("Outcome")
PEER_MEMBERS = 200_000
_PEERS = {"numpy": peers.by_numpy, "heavylight": by_heavylight, "duckdb": peers.by_duckdb}


def _timed(work: Callable[[], Outcome], clock: Callable[[], float]) -> tuple[float, Outcome]:
    started = clock()
    outcome = work()
    return clock() - started, outcome


def _require_the_same(theirs: Mapping[str, float], ours: Mapping[str, float]) -> None:
    for name, total in theirs.items():
        if not math.isclose(total, ours[name], rel_tol=1e-9):
            raise RuntimeError(f"{name} is {total!r}, against purna's {ours[name]!r}")


def against_peers(bench: Bench) -> Iterator[Result]:
    """The slower peers take part of the census, since size does not change their speed."""
    census, basis, table = pl.read_parquet(bench.census()), purna.load_basis(BASIS), peers.factors()
    part = census[:PEER_MEMBERS]
    totals, rates = purna.value(part, basis).totals, dict[str, list[float]]()
    by_hand.by_numba(part, table)  # to compile it
    for _ in range(min(bench.pairs, 3)):
        for name, peer in _PEERS.items():
            seconds, theirs = _timed(lambda: peer(part, table), time.process_time)  # noqa: B023
            _require_the_same(theirs, totals)
            rates.setdefault(name, []).append(part.height / seconds)
        seconds, ours = _timed(lambda: purna.value(census, basis, threads=1), time.process_time)
        rates.setdefault("purna", []).append(census.height / seconds)
        seconds, theirs = _timed(lambda: by_hand.by_numba(census, table), time.process_time)
        _require_the_same(theirs, ours.totals)
        rates.setdefault("numba by hand", []).append(census.height / seconds)
    rate = {name: round(statistics.median(values)) for name, values in rates.items()}
    figure = round(rate["purna"] / rate["numpy"], 1)
    yield Result("members per CPU-second, over NumPy's", figure, 7, False, dict(rate))
    figure = round(rate["purna"] / rate["heavylight"], 1)
    yield Result("members per CPU-second, over heavylight's", figure, 7, False)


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
