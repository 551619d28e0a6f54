"""Finding a key among a table's entries, and interpolating between their values."""

import math

from purna_kernels.machine.instructions import CUBIC_SPLINE, ENDED, Floats, FrameRecord, Records
from purna_kernels.machine.jit import step


@step
def locate(entries: Records, first: int, end: int, key: float) -> int:
    """The last entry whose key is at most `key`, or `first` - 1."""
    guess = key - entries[first].key  # right where the keys are consecutive
    if 0.0 <= guess < end - first and entries[first + int(guess)].key == key:
        return first + int(guess)
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        if entries[middle].key <= key:
            low = middle + 1
        else:
            high = middle
    return low - 1


@step
def lagrange(points: Records, values: Floats, key: float) -> float:
    """The polynomial through the points: sum of y(i) * product of (x - x(k)) / (x(i) - x(k))."""
    result = 0.0
    for i in range(len(points)):
        term = values[i]
        for k in range(len(points)):
            if k != i:
                term *= (key - points[k].key) / (points[i].key - points[k].key)
        result += term
    return result


@step
def spline(
    points: Records, values: Floats, key: float, diagonal: Floats, curvature: Floats
) -> float:
    """The natural cubic spline through the points, by the tridiagonal algorithm."""
    last = len(points) - 1
    for i in range(1, last):
        left, right = points[i].key - points[i - 1].key, points[i + 1].key - points[i].key
        bend = 6.0 * ((values[i + 1] - values[i]) / right - (values[i] - values[i - 1]) / left)
        diagonal[i], curvature[i] = 2.0 * (left + right), bend
        if i > 1:
            diagonal[i] -= left * left / diagonal[i - 1]
            curvature[i] -= left * curvature[i - 1] / diagonal[i - 1]
    curvature[0] = curvature[last] = 0.0
    for i in range(last - 1, 0, -1):
        right = points[i + 1].key - points[i].key
        curvature[i] = (curvature[i] - right * curvature[i + 1]) / diagonal[i]
    i = locate(points, 0, len(points), key)
    width = points[i + 1].key - points[i].key
    b = (key - points[i].key) / width
    a = 1.0 - b
    bends = (a * a * a - a) * curvature[i] + (b * b * b - b) * curvature[i + 1]
    return float(a * values[i] + b * values[i + 1] + bends * width * width / 6.0)


@step
def interpolate(entries: Records, frame: FrameRecord, found: Floats, row: int, key: float) -> float:
    """The result of a frame whose values have all been found, and lie in `found[row]`.

    It is kept within the least and the greatest value in the whole column.
    """
    points, values, ended = entries[frame.first : frame.first + frame.points], found[row], 0
    for i in range(len(points)):
        if math.isnan(values[i]):
            return float(values[i])
        if values[i] == ENDED:
            values[i], ended = 1.0, ended + 1
    if ended == len(points):
        return ENDED
    if frame.method == CUBIC_SPLINE:
        result = spline(points, values, key, found[-1], found[-2])
    elif len(points) == 2:
        change = values[1] - values[0]
        result = values[0] + change * (key - points[0].key) / (points[1].key - points[0].key)
    else:
        result = lagrange(points, values, key)
    return float(min(max(result, points[0].least), points[0].greatest))
