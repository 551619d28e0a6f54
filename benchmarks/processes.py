"""The measures of whole processes."""

import datetime
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace

import polars as pl

from benchmarks.timing import BASIS, PURNA, Bench, Result, Timing


def value(bench: Bench) -> Iterator[Result]:
    yield (result := bench.ratio("value, over the I/O baseline", 1.75, bench.value, bench.baseline))
    yield Result("value, memory in GiB", float(str(result.details["gib"])), 2)


def start(bench: Bench) -> Iterator[Result]:
    small = bench.census(1000)
    yield bench.ratio(
        "1,000 members, over importing the libraries",
        2.5,
        lambda: bench.purna("value", small),
        lambda: bench.run(sys.executable, "-c", "import polars, pyarrow.parquet, numba"),
    )
    with tempfile.TemporaryDirectory() as empty:
        yield Result(
            "first run, with compiling, in seconds",
            round(bench.purna("value", small, PURNA_CACHE_DIR=empty).seconds, 1),
            30,
        )


def cash_flows(bench: Bench) -> Iterator[Result]:
    yield bench.ratio(
        "--cash-flows, over value", 1.25, lambda: bench.value("--cash-flows"), bench.value
    )


def csv(bench: Bench) -> Iterator[Result]:
    path = bench.census().with_suffix(".csv")
    pl.scan_parquet(bench.census()).sink_csv(path)
    yield bench.ratio("CSV, over Parquet", 2, lambda: bench.purna("value", path), bench.value, 3)


def generational(bench: Bench) -> Iterator[Result]:
    """The improvement scale and the curve are illustrative."""
    tmi4 = BASIS.parents[1] / "engine/purna/basis/data/tmi4.csv"
    scale = [
        f"{age},{year},{0.015 * (1 - age / 150) * (1 - (year - 2020) / 90):.5f}"
        for age in range(112)
        for year in range(2020, 2051)
    ]
    text = BASIS.read_text().replace("tmi4", "improving")
    text = text.replace(
        'discount_rate = "discount"',
        'discount_rate = "discount - 0.015 * exp(-time / 12)"\ndiscount_rate_is = "spot"',
    )
    text += (
        f"\n[tables.improving]\nfile = {json.dumps(str(tmi4))}\nimprovement = 'scale'\n"
        "base_year = 2019\n"
    )
    text += (
        "\n[tables.scale]\noutside = 'nearest'\ncsv = '''\n"
        + "\n".join(["age,year,rate", *scale])
        + "'''\n"
    )
    (path := bench.folder / "generational.toml").write_text(text)
    measure = "generational mortality and a spot curve, over value"
    yield bench.ratio(
        measure, 1.5, lambda: bench.purna("value", bench.census(), basis=path), bench.value, 3
    )


def accounts(bench: Bench) -> Iterator[Result]:
    """Two accounts, and a retirement age that rises by two months for each year of birth."""
    text = BASIS.read_text().replace("0.0475 * career_pay()", "contributed + saved")
    text = text.replace("else 58", "else 58 + min(max(birth_year - 1970, 0), 24) / 6")
    text += """
[accounts.contributed]
credit = "0.0475 * pay"
interest = 0.04

[accounts.saved]
opening = "0.1 * salary"
credit = "0.03 * min(pay, 80000000)"
interest = 0.05
"""
    (path := bench.folder / "accounts.toml").write_text(text)
    measure = "two accounts and a retirement age by birth year, over value"
    yield bench.ratio(
        measure, 2, lambda: bench.purna("value", bench.census(), basis=path), bench.value, 3
    )


def sweep(bench: Bench) -> Iterator[Result]:
    grid = ("discount=0.05:0.095:0.005", "mortality_load=0.8:1.25:0.05", "growth=0.02:0.065:0.005")
    options = [word for vary in grid for word in ("--vary", vary)]
    yield bench.ratio(
        "1,000 scenarios, over value",
        3.5,
        lambda: bench.purna("sweep", bench.census(), *options),
        bench.value,
        3,
    )


def pns(bench: Bench) -> Iterator[Result]:
    rows, plan = bench.members * 63 // 50, bench.folder / "pns"
    shutil.rmtree(plan, ignore_errors=True)
    bench.run(*PURNA, "init", "pns", plan)
    bench.run(
        *PURNA,
        "synth",
        "--template",
        "pns",
        "--members",
        rows,
        "--actives",
        rows * 38 // 63,
        "--out",
        plan / "census.parquet",
    )
    result = bench.ratio(
        "pns with cash flows, over the I/O baseline",
        3,
        lambda: bench.purna(
            "value", plan / "census.parquet", "--cash-flows", basis=plan / "basis.toml"
        ),
        lambda: bench.baseline(rows),
        3,
    )
    by_status = json.loads((bench.folder / "out/manifest.json").read_text())["totals_by_status"]
    result.details["liability_puc"] = {
        status: of["liability_puc"] for status, of in by_status.items()
    }
    yield result


def _year_end(bench: Bench, members: int) -> list[object]:
    """An invented year with a change of each kind, so that every stage is valued."""
    census, later = bench.census(members), bench.folder / "next.parquet"
    bench.run(*PURNA, "synth", "--next-year", census, "--basis", BASIS, "--out", later)
    changes = ["valuation.date=2026-12-31", "mortality_load=0.9", "discount=0.068", "accrual=0.024"]
    return [
        *(*PURNA, "reconcile", census, later, "--old-basis", BASIS, "--new-basis", BASIS),
        *("--movements", bench.folder / "next_movements.csv", "--out", bench.folder / "out"),
        *(word for change in changes for word in ("--set-new", change)),
        *("--amended", "2026-12-31", "--no-outlook"),
    ]


def reconcile(bench: Bench) -> Iterator[Result]:
    command = _year_end(bench, bench.members)
    result = bench.ratio("reconcile, over value", 6, lambda: bench.run(*command), bench.value, 3)
    yield result
    yield Result("reconcile, memory in GiB", float(str(result.details["gib"])), 2)


def reconcile_units(bench: Bench) -> Iterator[Result]:
    """The whole note, with its outlook, for a plan of many business units."""
    census, later = bench.census(max(bench.members // 50, 1)), bench.folder / "next.parquet"
    bench.run(*PURNA, "synth", "--next-year", census, "--basis", BASIS, "--out", later)
    # A member's unit follows from the id, so that it is the same in both years.
    units = [(pl.col("member_id").hash() % count).alias(f"of_{count}") for count in (200, 2000)]
    paths = [bench.folder / f"units-{year}.parquet" for year in ("old", "new")]
    for source, path in zip((census, later), paths, strict=True):
        pl.scan_parquet(source).with_columns(units).sink_parquet(path)

    def by(column: str) -> Callable[[], Timing]:
        return lambda: bench.run(
            *(*PURNA, "reconcile", *paths, "--old-basis", BASIS, "--new-basis", BASIS),
            *("--set-new", "valuation.date=2026-12-31", "--by", column, "--outlook"),
            *("--movements", bench.folder / "next_movements.csv", "--out", bench.folder / "out"),
        )

    yield bench.ratio("reconcile with 2,000 units, over 200", 3, by("of_2000"), by("of_200"), 3)


def reconcile_tenfold(bench: Bench) -> Iterator[Result]:
    timing = bench.run(*_year_end(bench, 10 * bench.members))
    measure = "reconcile at ten times the members, memory in GiB"
    yield Result(measure, round(timing.gib, 2), 2, details={"seconds": round(timing.seconds, 1)})


def tenfold(bench: Bench) -> Iterator[Result]:
    large = bench.census(10 * bench.members)
    yield (
        result := bench.ratio(
            "ten times the members, over value",
            11,
            lambda: bench.purna("value", large),
            bench.value,
            3,
        )
    )
    yield Result("ten times the members, memory in GiB", float(str(result.details["gib"])), 2)


def screening(bench: Bench) -> Iterator[Result]:
    """`check`, and `report` with and without the census."""
    large, result = bench.census(10 * bench.members), bench.folder / "screened"
    bench.run(*PURNA, "value", large, "--basis", BASIS, "--out", result, "--overwrite")
    report = ("report", result, "--out", bench.folder / "screened.html")
    commands = {
        "check": ("check", large, "--basis", BASIS),
        "report": report,
        "report --census": (*report, "--census", large),
    }
    for name, command in commands.items():
        timing = bench.run(*PURNA, *command)
        measure = f"{name} at ten times the members, memory in GiB"
        yield Result(
            measure, round(timing.gib, 2), 2, details={"seconds": round(timing.seconds, 1)}
        )
    shutil.rmtree(result)


def _between(timing: Timing, first: str, last: str) -> float:
    """The seconds between two events, by the run's own log."""
    events = map(json.loads, reversed(timing.log.splitlines()))
    times = {event["event"]: datetime.datetime.fromisoformat(event["time"]) for event in events}
    return (times[last] - times[first]).total_seconds()


def cluster(bench: Bench) -> Iterator[Result]:
    census = bench.census(4 * bench.members)

    def on(*options: object) -> Timing:
        timing = bench.purna("value", census, "--log-format", "json", *options)
        return replace(timing, seconds=_between(timing, "census", "totals"))

    yield bench.ratio(
        "two workers, over two threads",
        1.5,
        lambda: on("--workers", 2),
        lambda: on("--threads", 2),
        3,
    )


def largest(bench: Bench) -> Iterator[Result]:
    """Needs about 25 GB of disk at full size."""
    timing = bench.purna(
        "value", bench.census(40 * bench.members), "--workers", 2, "--log-format", "json"
    )
    files = len(list((bench.folder / "out/members").rglob("*.parquet")))
    details: dict[str, object] = {
        "seconds": round(timing.seconds, 1),
        "first_pass_seconds": round(_between(timing, "census", "progress"), 1),
        "files": files,
    }
    yield Result(
        "forty times the members on two workers, GiB in a process",
        round(timing.gib, 2),
        2,
        details=details,
    )
