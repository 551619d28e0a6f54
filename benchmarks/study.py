"""What an experience study costs, in valuations of one of its censuses."""

from collections.abc import Iterator

from benchmarks.timing import BASIS, PURNA, Bench, Result

YEARS = 5


def study(bench: Bench) -> Iterator[Result]:
    """The benchmark's census and five invented years after it, with their movements."""
    folder, first = bench.folder / f"years-{bench.members}", bench.census()
    if not (folder / "movements.csv").exists():
        years = "--years", YEARS, "--out", folder, "--overwrite"
        bench.run(*PURNA, "synth", "--next-year", first, "--basis", BASIS, *years)
    command = [
        *(*PURNA, "study", first, *sorted(folder.glob("census_*.parquet"))),
        *("--basis", BASIS, "--set", f"valuation.date={2025 + YEARS}-12-31"),
        *("--movements", folder / "movements.csv", "--out", bench.folder / "out"),
    ]
    result = bench.ratio(
        "study of six censuses, over value", 15, lambda: bench.run(*command), bench.value, 3
    )
    yield result
    yield Result("study, memory in GiB", float(str(result.details["gib"])), 2)
