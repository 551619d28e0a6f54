"""Inventing paths for a projection."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from purna import limits
from purna.errors import InputError, suggest


class Draw(NamedTuple):
    """How a parameter moves. Its `persistence` is its correlation with the year before."""

    mean: float
    volatility: float
    persistence: float = 0.0


def _mixing(names: list[str], correlations: Mapping[tuple[str, ...], float]) -> np.ndarray:
    """The matrix that turns independent shocks into correlated ones."""
    matrix = np.eye(len(names))
    for pair, correlation in correlations.items():
        for name in set(pair) - set(names):
            raise InputError("--correlation", "", f"`{name}` is not drawn.", suggest(name, names))
        if len(pair) != 2 or pair[0] == pair[1] or not -1 <= correlation <= 1:
            cause = "a correlation is between two parameters, and from -1 to 1."
            raise InputError("--correlation", ",".join(pair), cause, "Correct it.")
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = correlation
    try:  # the nudge lets a correlation be exactly 1
        return np.linalg.cholesky(matrix + 1e-12 * np.eye(len(names)))
    except np.linalg.LinAlgError:
        cause = "the correlations cannot all hold at once."
        raise InputError("--correlation", "", cause, "Weaken some of them.") from None


def invent_paths(
    count: int,
    years: int,
    draws: Mapping[str, Draw],
    correlations: Mapping[tuple[str, ...], float],
    seed: int,
) -> pl.DataFrame:
    """Times 0 to `years` of some paths. In every year, 1 + a parameter is lognormal with the
    stated mean and standard deviation, so no rate falls to -1. Behind it is a standard normal

        z(t) = p * z(t - 1) + sqrt(1 - p**2) * shock(t)

    where p is the persistence, and the shocks of one year have the stated correlations.
    """
    if count * (years + 1) > limits.PATH_ROWS:
        cause = f"the paths times their years pass {limits.PATH_ROWS:,}, which is the most."
        raise InputError("--paths", "", cause, "Draw fewer paths.")
    for name, draw in draws.items():
        is_sound = -1 < draw.mean < np.inf and 0 <= draw.volatility < 1 + draw.mean
        if not (is_sound and -1 <= draw.persistence <= 1) or name in ("path", "time", "year"):
            cause = (
                "it needs a parameter's name, a mean above -1, a volatility from 0 to under 1 plus "
                "the mean, and a persistence from -1 to 1."
            )
            raise InputError("--draw", name, cause, "Rates are fractions: for 12%, write 0.12.")
    mean, volatility, persistence = np.array(list(draws.values())).T
    shocks = np.random.default_rng(seed).standard_normal((count, years + 1, len(draws)))
    z = shocks @ _mixing(list(draws), correlations).T
    for t in range(1, years + 1):
        z[:, t] = persistence * z[:, t - 1] + np.sqrt(1 - persistence**2) * z[:, t]
    variance = np.log1p((volatility / (1 + mean)) ** 2)
    values = (1 + mean) * np.exp(np.sqrt(variance) * z - variance / 2) - 1
    path, time = np.divmod(np.arange(count * (years + 1)), years + 1)
    columns = dict(zip(draws, values.reshape(-1, len(draws)).round(6).T, strict=True))
    return pl.DataFrame({"path": path + 1, "time": time, **columns})
