"""What it costs to solve for a parameter, in valuations."""

from collections.abc import Iterator
from functools import partial

from benchmarks.timing import BASIS, PURNA, Bench, Result, Timing

# The first moves the amounts, through a cap and a floor, and the second the weights.
_UNKNOWNS = {"an accrual": "accrual=0.005:0.05", "a discount rate": "discount=0.03:0.12"}


def solve(bench: Bench) -> Iterator[Result]:
    def solving(unknown: str) -> Timing:
        condition = "--for", unknown, "--until", "liability_puc == 5 * pay"
        return bench.run(*PURNA, "solve", bench.census(), "--basis", BASIS, *condition)

    for name, unknown in _UNKNOWNS.items():
        result = bench.ratio(
            f"solve for {name}, over value", 5, partial(solving, unknown), bench.value, 3
        )
        yield result
        yield Result(f"solve for {name}, memory in GiB", float(str(result.details["gib"])), 2)
