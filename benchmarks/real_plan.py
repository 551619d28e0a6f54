"""A real plan's rules, on invented rates and invented people, and the benchmark made personal.

`real_plan.toml` has the rules of the Florida Retirement System. The tables written here have the
shape and size of its own, so the work is the same, but every rate in them is made up.
"""

import shutil
import tomllib
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import tomli_w

from benchmarks.timing import BASIS, HERE, Bench, Result

JOBS = {"k12": 0.30, "other": 0.56, "leo": 0.06, "risk": 0.08}
# Each reads `luck`, a column in which every member has a number of their own from 0 to 1.
PERSONAL = {
    "pay_growth": ("assumptions.pay_growth", "growth + (0.02 if age < 40 else 0.005) * luck"),
    "a decrement": ("decrement.death.rate", "mortality_load * tmi4 * (0.5 + luck / 2)"),
    "mortality": ("pension.mortality", "mortality_load * tmi4 * (0.8 + 0.4 * luck)"),
    "spouse_mortality": ("pension.spouse_mortality", "tmi4 * (0.8 + 0.4 * luck)"),
    "spouse_age_difference": ("pension.spouse_age_difference", "12 * luck - 6"),
    "start_age": ("pension.start_age", "55 + 10 * luck"),
    "term": ("pension.term", "10 + 30 * luck"),
    "certain": ("benefit.old_age.certain", "5 + 10 * luck"),
    "increase": ("pension.increase", "0.03 * luck"),
    "increase by year": ("pension.increase", "0.02 * luck + (0.01 if year < 2040 else 0)"),
    "increase by duration": ("pension.increase", "0.03 * luck if duration < 10 else 0.01"),
    "increase by exit and age": ("pension.increase", "luck / (30 + exit_service) * (age >= 62)"),
    "select mortality": ("pension.mortality", "tmi4 * (1 - 0.4 * luck if duration < 5 else 1)"),
    "increase by exit": ("pension.increase", "0.03 * luck * min(exit_service / 30, 1)"),
}


def _write_table(path: Path, rates: dict[str, Callable[..., float]], **keys: Iterable[Any]) -> None:
    rows = [(*key, *(rate(*key) for rate in rates.values())) for key in product(*keys.values())]
    pl.DataFrame(rows, [*keys, *rates], orient="row").write_csv(path)


def _by_sex(rate: Callable[..., float]) -> dict[str, Callable[..., float]]:
    return {"male": rate, "female": lambda *key: rate(*key) ** 1.05}


def _mortality(level: float) -> dict[str, Callable[..., float]]:
    return _by_sex(lambda _, age: 1.0 if age == 120 else min(level * 1.1**age + 3e-4, 0.5))


def write_plan(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    lives, ages = ("k12", "other", "safety"), range(18, 121)
    raises = {
        "regular": lambda s: 0.034 + 0.04 / (1 + s),
        "special": lambda s: 0.05 + 0.02 / (1 + s),
    }
    _write_table(folder / "pay_growth.csv", raises, service=range(31))
    _write_table(
        folder / "withdrawal.csv",
        _by_sex(lambda _, service, age: 0.02 + 0.25 / (1 + service + age / 100)),
        member_class=("regular", "special"),
        service=range(31),
        age=(0, 25, 30, 35, 45, 55),
    )
    _write_table(
        folder / "retirement.csv",
        _by_sex(lambda *key: 1.0 if key[-1] == 80 else key[-1] / 400),
        kind=("drop", "in_window", "after_window"),
        job=JOBS,
        tier=(1, 2),
        age=range(45, 81),
    )
    disability = {"special": lambda age: 5e-5 * age, "regular": lambda age: 2e-5 * age}
    for name in ("duty", "nonduty"):
        _write_table(folder / f"disability_{name}.csv", disability, age=range(0, 65, 4))
    for name, level in (("employee", 1e-5), ("retiree", 2e-5)):
        _write_table(folder / f"mortality_{name}.csv", _mortality(level), lives=lives, age=ages)
    kinds = ("general", "safety")
    _write_table(folder / "mortality_disabled.csv", _mortality(5e-5), lives=kinds, age=ages)
    improvement = _by_sex(lambda age, year: 0.012 * (120 - age) / 100 * (1 + (year % 7) / 50))
    _write_table(folder / "mp2018.csv", improvement, age=range(20, 121), year=range(1965, 2035))
    return Path(shutil.copy(HERE / "real_plan.toml", folder / "basis.toml"))


def write_people(path: Path, size: int) -> Path:
    rng = np.random.default_rng(0)
    job = pl.Series(list(JOBS)).gather(rng.choice(len(JOBS), size, p=list(JOBS.values())))
    special = job.is_in(["leo", "risk"])
    age = 19 + np.where(special, 42, 55) * rng.beta(2.4, 2.2, size)
    service = (age - 18) * rng.beta(1.2, 1.5, size)
    pl.DataFrame(
        {
            "member_id": pl.Series(rng.permutation(size) + 10**8).cast(pl.String),
            "member_class": pl.Series(["regular", "special"]).gather(special.cast(pl.UInt8)),
            "job": job,
            "sex": pl.Series(["M", "F"]).gather((rng.random(size) < 0.6).astype(int)),
            "age": age.round(4),
            "service": service.round(4),
            "tier": np.where(service > 11, 1, 2),
            "july_salary": (40_000 * 1.015**service * rng.lognormal(0, 0.2, size)).round(),
        }
    ).write_parquet(path, row_group_size=500_000)
    return path


def real_plan(bench: Bench) -> Iterator[Result]:
    size = bench.members // 5
    basis = write_plan(bench.folder / "real_plan")
    census = write_people(basis.with_name("census.parquet"), size)

    def value(*options: str) -> Callable[[], Any]:
        return lambda: bench.purna("value", census, *options, basis=basis)

    measure = "a real plan, over the I/O baseline"
    yield (result := bench.ratio(measure, 4.5, value(), lambda: bench.baseline(size)))
    yield Result("a real plan, memory in GiB", float(str(result.details["gib"])), 1)
    level = ("--set", "definitions.cola=0.015")
    for target, options in ((1.5, ()), (2, ("--cash-flows",))):
        measure = " ".join(["a real plan, over itself with one increase for all", *options])
        yield bench.ratio(measure, target, value(*options), value(*options, *level), 3)


def personal(bench: Bench) -> Iterator[Result]:
    """The benchmark, with each key in turn reading a continuous column."""
    census = bench.folder / "personal.parquet"
    people = pl.read_parquet(bench.census(bench.members // 5))
    luck = np.random.default_rng(0).random(people.height)
    people.with_columns(luck=luck).write_parquet(census, row_group_size=500_000)

    def value(*options: str) -> Callable[[], Any]:
        return lambda: bench.purna("value", census, *options)

    for (name, (key, formula)), (target, options) in product(
        PERSONAL.items(), ((3, ()), (4, ("--cash-flows",)))
    ):
        measure = " ".join([f"a member's own {name}, over the plain basis", *options])
        own = value(*options, "--set", f"{key}={formula}")
        yield bench.ratio(measure, target, own, value(*options), 1)


def many_cohorts(bench: Bench) -> Iterator[Result]:
    """1,900 cohorts and 60 benefits, with cash flows."""
    census, document = bench.folder / "offices.parquet", tomllib.loads(BASIS.read_text())
    people = pl.read_parquet(bench.census(bench.members // 250))
    people.with_columns(office=pl.int_range(pl.len()) % 1900).write_parquet(census)
    document["benefit"] = [
        benefit | {"name": f"{benefit['name']}_{k}", "amount": f"{k} / 78 * {benefit['amount']}"}
        for k in range(1, 13)
        for benefit in document["benefit"]
    ]
    (many := bench.folder / "many_benefits.toml").write_text(tomli_w.dumps(document))
    by_office = ("--cash-flows", "--set", "valuation.cohort=office")

    def slower_alone() -> Any:
        cohorts = bench.purna("value", census, *by_office)
        benefits = bench.purna("value", census, "--cash-flows", basis=many)
        return max(cohorts, benefits, key=lambda timing: timing.seconds)

    result = bench.ratio(
        "1,900 cohorts and 60 benefits, over the slower alone",
        3,
        lambda: bench.purna("value", census, *by_office, basis=many),
        slower_alone,
        3,
    )
    yield result
    yield Result(
        "1,900 cohorts and 60 benefits, memory in GiB", float(str(result.details["gib"])), 1.5
    )
