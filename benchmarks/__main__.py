"""Run the benchmarks, and write their table as JSON and as a chart."""

import json
import os
import platform
import re
import shutil
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import (
    in_memory,
    processes,
    projection,
    publishing,
    real_plan,
    scheme,
    solving,
    study,
    sweeps,
)
from benchmarks.timing import HERE, PURNA, Bench, Result
from purna.reporting.canvas import FALL, RISE, panels, save

MEASURES = {
    measure.__name__: measure
    for measure in (
        processes.value,
        real_plan.real_plan,
        sweeps.florida,
        real_plan.personal,
        real_plan.many_cohorts,
        processes.start,
        processes.cash_flows,
        processes.csv,
        processes.generational,
        processes.accounts,
        processes.sweep,
        sweeps.real_sweep,
        sweeps.florida_sweep,
        sweeps.pns_sweep,
        sweeps.uk_sweep,
        solving.solve,
        processes.pns,
        projection.projection,
        projection.fund_paths,
        projection.member_paths,
        projection.real_projection,
        sweeps.real_paths,
        sweeps.florida_paths,
        processes.reconcile,
        processes.reconcile_units,
        processes.reconcile_tenfold,
        study.study,
        processes.tenfold,
        processes.screening,
        scheme.previous,
        scheme.defaults,
        publishing.publish,
        publishing.publish_tenfold,
        processes.cluster,
        processes.largest,
        in_memory.against_peers,
        in_memory.threads,
    )
}


def _machine() -> dict[str, object]:
    processor = platform.processor()
    with suppress(OSError):
        processor = next(
            iter(re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())), processor
        )
    libraries = {
        name: version(name) for name in ("purna", "polars", "numba", "pyarrow", "numpy", "duckdb")
    }
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **libraries,
    }


def _draw(results: list[Result], path: Path) -> None:
    figure, (axes,) = panels(width=9, height=1 + 0.32 * len(results))
    used = [r.figure / r.target if r.at_most else r.target / r.figure for r in results]
    bars = axes.barh(
        [r.measure for r in results], used, color=[FALL if r.met else RISE for r in results]
    )
    axes.bar_label(
        bars,
        [f"{r.figure:g} ({'≤' if r.at_most else '≥'} {r.target:g})" for r in results],
        padding=3,
    )
    axes.axvline(1, color="black", linewidth=0.8, zorder=0.9)
    axes.set(
        xlabel="Cost over what the target allows (shorter is better)", xlim=(0, 1.3 * max(1, *used))
    )
    axes.invert_yaxis()
    save(figure, str(path))


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(MEASURES)))
@click.option(
    "--members", default=5_000_000, help="The size of the main census; the others scale with it."
)
@click.option("--pairs", default=5, help="How many times each pair runs, at most.")
@click.option(
    "--folder", type=Path, default=HERE / "work", help="For the censuses and the results."
)
def main(names: tuple[str, ...], members: int, pairs: int, folder: Path) -> None:
    """Run the measures NAMES, or all of them."""
    folder.mkdir(parents=True, exist_ok=True)
    bench, results = Bench(folder.absolute(), members, pairs), []
    bench.run(*PURNA, "compile")
    # A process counts its parent's memory as its own, so the measures in memory stay last.
    for name in filter((names or MEASURES).__contains__, MEASURES):
        for result in MEASURES[name](bench):
            results.append(result)
            verdict = "met" if result.met else "MISSED"
            click.echo(
                f"{result.measure}: {result.figure:g} against {result.target:g}, {verdict} "
                f"{result.details or ''}"
            )
    shutil.rmtree(folder / "out", ignore_errors=True)
    rows = [asdict(result) | {"met": result.met} for result in results]
    (folder / "results.json").write_text(
        json.dumps({"machine": _machine(), "members": members, "results": rows}, indent=1) + "\n"
    )
    if results:
        _draw(results, folder / "results.png")
    click.echo(f"The table is in {folder / 'results.json'}, and drawn in results.png beside it.")


if __name__ == "__main__":
    main()
