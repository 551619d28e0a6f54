"""A census with holes, and a census screened against last year's."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.timing import BASIS, PURNA, Bench, Result

DEFAULTS = """
[defaults]
sex = "'F'"
salary = { mean_of = ["post", "sex", "age"] }
"""


def _rewritten(census: Path, name: str, *changes: pl.Expr) -> Path:
    path = census.with_name(f"{name}-{census.name}")
    if not path.exists():
        pl.scan_parquet(census).with_columns(changes).sink_parquet(path, row_group_size=500_000)
    return path


def _one_in(rows: int, seed: int) -> pl.Expr:
    return pl.col("member_id").hash(seed) % rows == 0


def defaults(bench: Bench) -> Iterator[Result]:
    """One salary and one sex in a hundred are missing. The mean takes a pass of its own."""
    holes = (pl.when(~_one_in(100, k)).then(name) for k, name in enumerate(("salary", "sex")))
    census, basis = _rewritten(bench.census(), "holes", *holes), bench.folder / "defaults.toml"
    basis.write_text(f'extends = "{BASIS.resolve().as_posix()}"\n{DEFAULTS}')
    yield bench.ratio(
        "defaults with a mean, over the plain basis",
        2,
        lambda: bench.purna("value", census, basis=basis),
        bench.value,
        3,
    )


def previous(bench: Bench) -> Iterator[Result]:
    """A twentieth of the members came, as many went, and as many have a jump in pay."""
    census = bench.census(10 * bench.members)
    last_year = _rewritten(
        census,
        "last-year",
        pl.when(_one_in(20, 0)).then(pl.col("member_id") + "0").otherwise("member_id"),
        pl.col("salary") / pl.when(_one_in(20, 1)).then(2.0).otherwise(1.05),
    )
    timing = bench.run(*PURNA, "check", census, "--basis", BASIS, "--previous", last_year)
    yield Result(
        "check --previous at ten times the members, memory in GiB",
        round(timing.gib, 2),
        2,
        details={"seconds": round(timing.seconds, 1)},
    )
