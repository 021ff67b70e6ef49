"""Roots of a price that may rise and fall with the volatility, such as a digital's or a barrier option's."""

import math
from itertools import pairwise
from typing import NamedTuple

from kernels.implied_volatility.roots import Problem, Root, Sample, around, between

RATIO = 1.6  # between scanned volatilities; a price's humps are wider than this
GOLDEN = (3 - math.sqrt(5)) / 2
PEAK_STEPS = 30
NEARLY_ZERO = 1e-10


class Scan(NamedTuple):
    root: Root | None  # the lowest
    another: tuple[float, float] | None  # a bracket of the next


def _peak(problem: Problem, left: Sample, middle: Sample, right: Sample) -> Sample:
    """Golden sections towards a turning point, until it crosses the quote or the prices cannot be told apart."""
    way, side = math.copysign(1.0, middle.miss - left.miss), middle.side
    for _ in range(PEAK_STEPS):
        relief = max(abs(end.miss - middle.miss) for end in (left, right))
        if middle.side != side or relief <= max(middle.error, problem.finest):
            break
        wider = max(left, right, key=lambda end: abs(end.volatility - middle.volatility))
        accuracy = max(relief, abs(middle.miss) / 100) / 10
        found = problem.sample(middle.volatility + GOLDEN * (wider.volatility - middle.volatility), accuracy)
        first, second = sorted((middle, found))
        left, middle, right = (left, first, second) if way * first.miss > way * second.miss else (first, second, right)
    return middle


def _turning_points(problem: Problem, samples: list[Sample]) -> list[Sample]:
    """Those that could hide two roots; with no root in sight, all of them, since they bound what can be reached."""
    has_root = len({sample.side for sample in samples}) > 1
    peaks = []
    for left, middle, right in zip(samples, samples[1:], samples[2:], strict=False):
        rise, fall = middle.miss - left.miss, middle.miss - right.miss
        is_clear = max(abs(rise), abs(fall)) > 2 * middle.error + left.error + right.error
        if rise * fall > 0 and is_clear and (rise * middle.side < 0 or not has_root):
            peaks.append(_peak(problem, left, middle, right))
    return peaks


def _samples(problem: Problem, lowest: float) -> list[Sample]:
    count = max(math.ceil(math.log(problem.highest / lowest, RATIO)), 1)
    scanned = [problem.sample(0.0), *(problem.sample(problem.highest / RATIO**k) for k in range(count, -1, -1))]
    if scanned[0].error > problem.coarsest:
        # A digital struck at its forward jumps at 0, over prices that no volatility gives.
        scanned[0] = problem.sample(NEARLY_ZERO)
    samples = [sample for sample in scanned if sample.side or sample.error <= problem.coarsest]
    return sorted({*samples, *_turning_points(problem, samples)})


def lowest_root(problem: Problem, lowest: float) -> Scan:
    """Scans 0, and the volatilities from `lowest` up."""
    samples = _samples(problem, lowest)
    sure = [Sample(0.0, 0.0, 0.0), *(sample for sample in samples if sample.side), Sample(problem.highest, 0.0, 0.0)]
    brackets = []
    for low, high in pairwise(sure):
        inside = [
            found for found in samples if low.volatility <= found.volatility <= high.volatility and not found.side
        ]
        if inside or low.side * high.side < 0:
            brackets.append((low, high, inside))
    if not brackets:
        return Scan(None, None)
    (low, high, inside), *later = brackets
    if inside:
        root = around(problem, inside[0].volatility, low.volatility, high.volatility)
        root = root._replace(high=max(root.high, inside[-1].volatility))
    else:
        root = between(problem, low, high)
    return Scan(root, (later[0][0].volatility, later[0][1].volatility) if later else None)
