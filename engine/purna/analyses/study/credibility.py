"""From a study's sums to its ratios, its credibility and its multipliers."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from purna.analyses.study.graduation import graduate
from purna.analyses.study.studies import StudiedRate
from purna.basis.schema import StudyKeys

FEWEST_EXITS, FEWEST_KEYS = 50, 3  # for a shape
MULTIPLIERS = {
    "study": pl.String,
    "sex": pl.String,
    "along": pl.String,
    "key": pl.Int32,
    "multiplier": pl.Float64,
}


def normal_quantile(confidence: float) -> float:
    """The z within which, either way, a standard normal variable lies with this probability."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


def with_ratios(sums: pl.DataFrame, keys: StudyKeys) -> pl.DataFrame:
    """Those rows of sums whose weighted_expected is above 0, with the figures that follow.

    V = weighted_squares / weighted_expected**2 is the variance of the weighted ratio R if the
    basis is right. The interval is R -+ z sqrt(max(R, 1) V), and full credibility takes
    (z / margin)**2 expected V exits.
    """
    z, expected = normal_quantile(keys.confidence), pl.col("weighted_expected")
    variance = pl.col("weighted_squares") / expected / expected
    ratio = pl.col("weighted_actual") / expected
    half_width = z * (ratio.clip(1) * variance).sqrt()
    full = (z / keys.margin) ** 2 * pl.col("expected") * variance
    credibility = (pl.col("actual") / full).sqrt().clip(upper_bound=1)
    return sums.filter(expected > 0).with_columns(
        ratio=pl.col("actual") / pl.col("expected"),
        weighted_ratio=ratio,
        low=(ratio - half_width).clip(0),
        high=ratio + half_width,
        full_credibility=full,
        credibility=credibility,
        level=1 + credibility * (ratio - 1),
    )


def multipliers_of(
    summary: pl.DataFrame, by_key: pl.DataFrame, studies: Sequence[StudiedRate]
) -> tuple[pl.DataFrame, list[dict[str, Any]]]:
    """The multipliers of some studies, and for the manifest how each shape was smoothed.

        multiplier(k) = 1 + Z (c exp(theta(k)) - 1)

    theta is the graduated log ratio by count, and c makes the weighted exits come out as they
    did. `by_key` has the sums by `study`, `sex` and `key`.
    """
    along = {own.name: own.along for own in studies}
    frames, shapes = [pl.DataFrame(schema=MULTIPLIERS)], []
    for of in summary.filter(pl.col("study").is_in(list(along))).iter_rows(named=True):
        is_own = (pl.col("study") == of["study"]) & pl.col("sex").eq_missing(of["sex"])
        own = by_key.filter(is_own, pl.col("expected") > 0)
        met = own["key"].to_numpy()
        keys = np.arange(met.min(), met.max() + 1)
        sums = np.zeros((3, len(keys)))
        sums[:, met - keys[0]] = own["actual", "expected", "weighted_expected"].to_numpy().T
        actual, expected, weighted_expected = sums
        shape, names = np.ones(len(keys)), {"study": of["study"], "sex": of["sex"]}
        if of["actual"] >= FEWEST_EXITS and np.count_nonzero(actual) >= FEWEST_KEYS:
            found = graduate(actual, expected)
            shape = np.exp(found.theta)
            shapes.append(
                names | {"lambda": found.smoothing, "degrees_of_freedom": found.degrees_of_freedom}
            )
        level = of["weighted_actual"] / (shape @ weighted_expected)
        multiplier = 1 + of["credibility"] * (level * shape - 1)
        columns = names | {"along": along[of["study"]], "key": keys, "multiplier": multiplier}
        frames.append(pl.DataFrame(columns, MULTIPLIERS))
    return pl.concat(frames), shapes
