"""Key-rate durations: how a total answers to a bump in each stretch of the spot curve.

The bump of a key is a triangle. It is 1 at that key, falls to 0 at the keys on either side, and
stays at 1 before the first key and after the last. So the bumps add up to a parallel shift.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from purna import limits
from purna.compiler.load import Basis
from purna.compiler.program import Program
from purna.errors import InputError
from purna.scenarios.asking import Scenario
from purna.valuation.plan import Plan
from purna_kernels import layout as at

BUMP = 1e-4  # a basis point: so small that the durations add up to that of the parallel shift


def checked_keys(given: str | Iterable[float]) -> list[float]:
    """Years, in rising order."""
    fix = "Give years in rising order, as in 2,5,10,20,30."
    try:
        keys = [float(key) for key in (given.split(",") if isinstance(given, str) else given)]
    except (ValueError, TypeError):
        raise InputError("--key-rates", "", "a key is not a number.", fix) from None
    if not 0 < len(keys) <= limits.KEY_RATES:
        raise InputError("--key-rates", "", f"there must be 1 to {limits.KEY_RATES} keys.", fix)
    if not all(a < b for a, b in pairwise([0, *keys, math.inf])):
        raise InputError("--key-rates", "", "the keys do not rise from above 0.", fix)
    return keys


def _spot_rates(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The whole times from 1 that the basis can discount, and the spot rate of each."""
    v = Plan(Program(basis.rules("the census", None))).discount[at.START, at.PAST + 1 :]
    v = v[np.logical_and.accumulate(np.isfinite(v) & (v > 0))]
    times = np.arange(1, len(v) + 1)
    return times, v ** (-1 / times) - 1


def with_key_rates(basis: Basis, keys: Sequence[float]) -> tuple[Basis, list[Scenario]]:
    """The basis with its spot curve and the bumps as a table; and the scenarios up and down for
    each key, and then for the parallel shift."""
    document, (times, spot) = copy.deepcopy(basis.document), _spot_rates(basis)
    table = basis.unused_name("spot_curve")
    sizes = [basis.unused_name(f"key_rate_bump_{k}") for k in range(len(keys))]
    bumps = {
        size: np.interp(times, keys, own)
        for size, own in zip(sizes, np.eye(len(keys)), strict=True)
    }
    curve = pl.DataFrame({"time": times, "rate": spot, **bumps})
    csv = curve.write_csv(float_precision=17, float_scientific=False)
    document.setdefault("tables", {})[table] = {"csv": csv, "outside": "nearest"}
    document.setdefault("parameters", {}).update(dict.fromkeys(sizes, 0.0))
    bumped = " + ".join([f"{table}.rate", *(f"{size} * {table}.{size}" for size in sizes)])
    on_curve = {"assumptions.discount_rate": bumped, "assumptions.discount_rate_is": "spot"}
    moves = {f"key rate {key:g}": [size] for key, size in zip(keys, sizes, strict=True)}
    scenarios = [
        Scenario(f"{name} {way}", on_curve | dict.fromkeys(moved, sign * BUMP))
        for name, moved in (moves | {"parallel shift": sizes}).items()
        for way, sign in (("up", 1), ("down", -1))
    ]
    return basis.with_document(document), scenarios


def durations(base: pl.DataFrame, bumped: pl.DataFrame, keys: Sequence[float]) -> pl.DataFrame:
    """A row for each key and a last, with no `key_rate`, for the parallel shift. `base` is the one
    row of totals without a bump, and `bumped` those of the scenarios of `with_key_rates`."""
    figures = [n for n in base.columns if n.startswith(("pvfb", "liability_")) and base[n].item()]
    falls = {name: bumped[name][1::2] - bumped[name][::2] for name in figures}
    return pl.DataFrame(
        {
            "key_rate": pl.Series([*keys, None], dtype=pl.Float64),
            **{name: fall / (2 * BUMP * base[name].item()) for name, fall in falls.items()},
        }
    )
