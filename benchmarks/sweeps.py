"""What many scenarios and many paths cost on real plans, in valuations of the same census.

Florida's and the UK's own tables are in ../shared, and their measures are skipped without it.
`real_plan` has Florida's rules on invented rates, and needs nothing.
"""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks import real_plan
from benchmarks.timing import HERE, PURNA, Bench, Result

SHARED = HERE.parents[1] / "shared"
_FLORIDA_GRID = "discount=0.05:0.095:0.005", "load=0.8:1.25:0.05", "extra_growth=-0.01:0.008:0.002"


def _shared_plan(bench: Bench, name: str, members: int) -> tuple[Path, Path] | None:
    """A copy of a plan's folder, and a census of invented people for it."""
    if not (SHARED / name).is_dir():
        click.echo(f"Skipped, since there is no {SHARED / name}.")
        return None
    folder = Path(shutil.copytree(SHARED / name, bench.folder / name, dirs_exist_ok=True))
    census = folder / f"members-{members}.parquet"
    if not census.exists():
        bench.run(sys.executable, folder / "make_members.py", members, census, 0)
    return folder, census


def _invented_plan(bench: Bench) -> tuple[Path, Path]:
    """The basis and the census of `real_plan`."""
    basis = real_plan.write_plan(bench.folder / "real_plan")
    return basis, real_plan.write_people(basis.with_name("census.parquet"), bench.members // 5)


def _changed(basis: Path, name: str, *changes: tuple[str, str]) -> Path:
    text = basis.read_text()
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    (path := basis.with_name(name)).write_text(text)
    return path


def _sweep(
    bench: Bench, name: str, target: float, basis: Path, census: Path, *grid: str
) -> Iterator[Result]:
    options = [word for vary in grid for word in ("--vary", vary)]
    result = bench.ratio(
        f"{10 ** len(grid):,} scenarios of {name}, over its value",
        target,
        lambda: bench.purna("sweep", census, *options, basis=basis),
        lambda: bench.purna("value", census, basis=basis),
        3,
    )
    yield result
    yield Result(f"a sweep of {name}, memory in GiB", float(str(result.details["gib"])), 2)


def _paths(bench: Bench, name: str, plain: Path, census: Path) -> Iterator[Result]:
    """Inflation moves pay, and takes the place of the 3% in each member's own increase."""
    basis = _changed(
        plain,
        "inflation.toml",
        ("[parameters]", "[projection]\nyears = 100\n\n[parameters]\ninflation = 0.03"),
        ('"0.03 * min(old_service', '"inflation * min(old_service'),
        ('"raises.special if', '"inflation - 0.03 + (raises.special if'),
        ('raises.regular"', 'raises.regular)"'),
    )
    paths, draw = bench.folder / "paths-of-inflation.parquet", "inflation=0.03,0.015,0.6"
    paths.unlink(missing_ok=True)
    bench.run(*PURNA, "synth", "--paths", 100, "--years", 100, "--draw", draw, "--out", paths)
    result = bench.ratio(
        f"100 paths of pay and increases of {name}, over its value",
        120,
        lambda: bench.purna("project", census, "--paths", paths, basis=basis),
        lambda: bench.purna("value", census, basis=plain),
        1,
    )
    yield result
    yield Result(f"100 paths of {name}, memory in GiB", float(str(result.details["gib"])), 2)


def florida(bench: Bench) -> Iterator[Result]:
    if plan := _shared_plan(bench, "florida_frs_2022", bench.members // 5):
        folder, census = plan
        yield bench.ratio(
            "Florida, over the I/O baseline",
            4.5,
            lambda: bench.purna("value", census, basis=folder / "basis.toml"),
            lambda: bench.baseline(bench.members // 5),
        )


def florida_sweep(bench: Bench) -> Iterator[Result]:
    if plan := _shared_plan(bench, "florida_frs_2022", bench.members // 5):
        yield from _sweep(bench, "Florida", 8, plan[0] / "sweep.toml", plan[1], *_FLORIDA_GRID)


def florida_paths(bench: Bench) -> Iterator[Result]:
    if plan := _shared_plan(bench, "florida_frs_2022", bench.members // 5):
        yield from _paths(bench, "Florida", plan[0] / "basis.toml", plan[1])


def real_sweep(bench: Bench) -> Iterator[Result]:
    plain, census = _invented_plan(bench)
    basis = _changed(
        plain,
        "sweep.toml",
        ("[parameters]", "[parameters]\ndiscount = 0.067\nload = 1\nextra_growth = 0"),
        ("discount_rate = 0.067", 'discount_rate = "discount"'),
        ('"raises.special if', '"extra_growth + (raises.special if'),
        ('raises.regular"', 'raises.regular)"'),
        ('"employee(', '"load * employee('),
        ('"retiree(', '"load * retiree('),
    )
    yield from _sweep(bench, "the real plan", 8, basis, census, *_FLORIDA_GRID)


def real_paths(bench: Bench) -> Iterator[Result]:
    yield from _paths(bench, "the real plan", *_invented_plan(bench))


def uk_sweep(bench: Bench) -> Iterator[Result]:
    if plan := _shared_plan(bench, "uk_civil_service", bench.members * 3 // 50):
        grid = "real_rate=0.005:0.032:0.003", "mort_load=0.8:1.25:0.05"
        yield from _sweep(bench, "the UK's scheme", 6, plan[0] / "basis.toml", plan[1], *grid)


def pns_sweep(bench: Bench) -> Iterator[Result]:
    folder, members = bench.folder / "pns_sweep", bench.members // 5
    shutil.rmtree(folder, ignore_errors=True)
    bench.run(*PURNA, "init", "pns", folder)
    census = folder / "members.parquet"
    bench.run(*PURNA, "synth", "--template", "pns", "--members", members, "--out", census)
    grid = "discount=0.05:0.095:0.005", "mortality_load=0.8:1.25:0.05", "step_rise=0.01:0.028:0.002"
    yield from _sweep(bench, "pns", 5, folder / "basis.toml", census, *grid)
