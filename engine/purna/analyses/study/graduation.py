"""Whittaker-Henderson graduation by Poisson likelihood, with the smoothing chosen from the data."""

from dataclasses import dataclass

import numpy as np

from purna_kernels.layout import Floats

POWERS = np.linspace(0, 8, 33)  # of ten: the smoothings that are tried first
_MOST_STEPS = 200


@dataclass(frozen=True)
class Graduation:
    theta: Floats  # the log of the smoothed ratio of deaths to exposure
    smoothing: float  # lambda
    degrees_of_freedom: float
    criterion: float  # what the best smoothing minimises


def graduate_with(deaths: Floats, exposure: Floats, smoothing: float) -> Graduation:
    """The theta that maximises sum(d theta - e exp(theta)) - lambda |D theta|**2 / 2.

        W = diag(e exp(theta)),  H = W + lambda D'D
        criterion = (deviance + lambda |D theta|**2 + ln det H - ln det+ lambda D'D) / 2 - ln 2 pi

    D takes second differences, and det+ is the product of the positive eigenvalues. There must be
    deaths at three keys or more, and exposure wherever there are deaths.
    """
    size = len(deaths)
    differences = np.diff(np.eye(size), 2, axis=0)
    penalty = smoothing * differences.T @ differences

    def fitted(theta: Floats) -> Floats:
        return exposure * np.exp(np.minimum(theta, 300))

    def loss(theta: Floats) -> float:
        roughness = smoothing * np.sum(np.diff(theta, 2) ** 2)
        return float(np.sum(fitted(theta) - deaths * theta) + roughness / 2)

    theta = np.full(size, np.log(deaths.sum() / exposure.sum()))
    for _ in range(_MOST_STEPS):  # of Newton's method, each halved until it does no harm
        slope = deaths - fitted(theta) - smoothing * differences.T @ np.diff(theta, 2)
        step, before = np.linalg.solve(np.diag(fitted(theta)) + penalty, slope), loss(theta)
        while np.abs(step).max() > 1e-4 and loss(theta + step) > before:
            step /= 2
        theta = theta + step
        if np.abs(step).max() < 1e-10:
            break

    weights, some = fitted(theta), deaths > 0
    curvature = np.diag(weights) + penalty
    deviance = 2 * (deaths[some] @ np.log(deaths[some] / weights[some]) - np.sum(deaths - weights))
    positive = np.linalg.slogdet(differences @ differences.T)[1] + (size - 2) * np.log(smoothing)
    roughness = smoothing * np.sum(np.diff(theta, 2) ** 2)
    criterion = (deviance + roughness + np.linalg.slogdet(curvature)[1] - positive) / 2
    freedom = np.trace(np.linalg.solve(curvature, np.diag(weights)))
    return Graduation(theta, smoothing, float(freedom), float(criterion - np.log(2 * np.pi)))


def graduate(deaths: Floats, exposure: Floats) -> Graduation:
    """With the best of the POWERS, refined between its neighbours."""
    from scipy.optimize import minimize_scalar  # slow to load, and a small study has no need of it

    def criterion(power: float) -> float:
        return graduate_with(deaths, exposure, 10**power).criterion

    best = int(np.argmin([criterion(power) for power in POWERS]))
    bounds = POWERS[max(best - 1, 0)], POWERS[min(best + 1, len(POWERS) - 1)]
    refined = minimize_scalar(criterion, bounds=bounds, method="bounded", options={"xatol": 1e-6})
    return graduate_with(deaths, exposure, 10 ** float(min(refined.x, POWERS[best], key=criterion)))
