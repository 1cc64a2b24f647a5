"""Minimises f over the devices' powers and, if it is free, the noise: the last coordinate.

A bounded quasi-Newton method runs on a working set of devices, and keeps a step only if f falls.
It works in single precision while Sigma is well conditioned, and goes on in double.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gfdetect.detection.kernels.likelihood import evaluate, model_covariance, traces
from gfdetect.detection.kernels.metric import propose_step
from gfdetect.detection.problem import Fit, Problem
from gfdetect.stream import Array, Flag

MAX_STEPS = 500
_MEMORY = 5  # past steps that shape the metric
_STALE_DISTANCE = 2.0  # in the metric: w is computed again after moving this far
# The mean eigenvalue of Sigma^-1 up to which single precision will do, for a fine and a rough fit.
_SINGLE_CONDITION = {False: 300.0, True: 5000.0}
_ROUNDING = 25.0  # error of f, in units of machine precision times that mean
_ROUND_REDUCTION = 4e-3  # of the predicted fall, before the working set is chosen anew
_MARGIN = 0.7  # of the first working set: a device missing from it costs another round


def fit_powers(
    problem: Problem,
    start: Array | None = None,
    *,
    devices: Array | None = None,
    lowest_noise: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Fit:
    """Minimise f from `start`, over all devices or only `devices`.

    The noise is fitted too if `lowest_noise` is given.
    """
    model = problem.model
    chosen = slice(None) if devices is None else devices
    limits = _limits(problem, chosen, lowest_noise)
    power: Any = None if start is None else np.append(start[chosen], problem.noise)
    steps = 0
    for dtype in (np.float32, np.float64):
        pilots, correlation = model.operands(dtype)
        everyone = _Group(_planes_of(pilots, chosen), limits)
        if power is None:
            power = _linear_start(problem, everyone, correlation)
        descent = _Descent(problem, correlation, steps, max_steps)
        flags, gradient, whitened = descent.run(everyone, power)
        steps = descent.steps
        if not descent.stalled:
            break
    spread = np.zeros((3, model.devices))
    spread[:, chosen] = power[:-1], gradient[:-1], whitened[:-1]
    return Fit(spread[0], spread[1], spread[2], float(power[-1]), *descent.point, steps, flags)


def inspect_powers(problem: Problem, power: Array) -> Fit:
    """Return the Fit at `power`, without improving it."""
    return fit_powers(problem, power, max_steps=0)


class _Group(NamedTuple):
    """Some devices' planes. `limits` has rows lower, upper and diversity, with the noise last."""

    pilots: Array
    limits: Array


class _Descent:
    """The method in one precision. It has `stalled` if that precision is exhausted."""

    def __init__(self, problem: Problem, correlation: Array, steps: int, max_steps: int) -> None:
        self.steps, self.stalled = steps, False
        self._problem, self._correlation, self._max_steps = problem, correlation, max_steps
        self._observed = problem.observed.astype(correlation.dtype, copy=False)
        self._epsilon = float(np.finfo(correlation.dtype).eps)

    def run(self, everyone: _Group, power: Array) -> tuple[Flag, Array, Array]:
        """Improve `power` in place. Return the flags, the gradient and w."""
        self.point = self._evaluate(everyone, power)
        whitened = np.zeros(len(power))
        if self.point[0] == math.inf:
            self.stalled = True
            return Flag.NOT_CONVERGED, whitened, whitened
        margin = _MARGIN if self._max_steps else 0.0
        while True:
            gradient = traces(self.point[2], everyone.pilots, self._correlation)
            members = _working_set(power, gradient, margin)
            group = _Group(
                _planes_of(everyone.pilots, members[:-1]), everyone.limits.take(members, 1)
            )
            own_whitened = traces(self.point[1], group.pilots, self._correlation)
            power[members], flags = self._round(
                group, power[members], gradient[members], own_whitened
            )
            if flags is not None:
                whitened[members] = own_whitened
                return flags, gradient, whitened
            margin = 0.0

    def _round(
        self, group: _Group, power: Array, gradient: Array, whitened: Array
    ) -> tuple[Array, Flag | None]:
        """Descend within one working set. The flags are None if it moved, and so is not done."""
        problem, length = self._problem, len(self._correlation)
        history = np.empty((2, _MEMORY + 1, len(power)))
        taken, distance, enough = 0, 0.0, problem.tolerance
        while True:
            if distance > _STALE_DISTANCE:
                whitened, distance = traces(self.point[1], group.pilots, self._correlation), 0.0
            condition = max(whitened[-1] / length, 1.0)
            target, fall, slope, reach = propose_step(
                power, gradient, whitened, group.limits, length, history, taken
            )
            if condition > _SINGLE_CONDITION[problem.rough] and self._epsilon > 1e-10:
                self.stalled, flags = True, Flag.NOT_CONVERGED
                break
            if fall < enough:
                flags = Flag.NONE
                if taken == 0 and self._max_steps and not problem.rough:
                    power = target  # too short a step to need checking
                break
            if self.steps >= self._max_steps or problem.deadline.passed:
                flags = Flag.OUT_OF_TIME if problem.deadline.cut_short else Flag.NOT_CONVERGED
                break
            if taken == 0:
                enough = max(0.5 * enough, _ROUND_REDUCTION * min(fall, 1e3))
            found = self._search(group, power, target, slope, _ROUNDING * self._epsilon * condition)
            if found is None:
                self.stalled, flags = taken == 0, Flag.NOT_CONVERGED
                break
            power, fraction = found
            gradient = traces(self.point[2], group.pilots, self._correlation)
            taken, distance, self.steps = taken + 1, distance + fraction * reach, self.steps + 1
        return power, None if taken else flags

    def _search(
        self, group: _Group, power: Array, target: Array, slope: float, rounding: float
    ) -> tuple[Array, float] | None:
        """Move towards `target` until f does not rise. Return the powers and the fraction gone."""
        trial, fraction = target, 1.0
        while True:
            point = self._evaluate(group, trial)
            rise = point[0] - self.point[0]
            if rise <= rounding:
                self.point = point
                return trial, fraction
            expected = slope * fraction
            if not (-expected > rounding and fraction > 1e-12):
                return None
            fraction *= min(0.6, max(0.2, 0.5 * expected / (expected - rise)))
            trial = power + fraction * (target - power)

    def _evaluate(self, group: _Group, power: Array) -> tuple[float, Array, Array]:
        sigma = model_covariance(group.pilots, self._correlation, power[:-1], power[-1])
        objective, residual = evaluate(sigma, self._observed)
        return objective, sigma, residual


def _linear_start(problem: Problem, everyone: _Group, correlation: Array) -> Array:
    """Return one step from no power, taken as if Sigma were I: it needs no inverse."""
    length, lower = len(correlation), everyone.limits[0]
    excess = np.negative(problem.packed_covariance, dtype=correlation.dtype)
    excess.flat[:: length + 1] += lower[-1]
    gradient = traces(excess, everyone.pilots, correlation)
    whitened, history = np.full(len(lower), float(length)), np.empty((2, 1, len(lower)))
    return propose_step(lower, gradient, whitened, everyone.limits, length, history, 0)[0]


def _limits(problem: Problem, chosen: Array | slice, lowest_noise: float | None) -> Array:
    diversity = problem.model.diversity[chosen]
    limits = np.zeros((3, len(diversity) + 1))
    limits[1, :-1] = math.inf if problem.gains is None else problem.gains[chosen]
    limits[2, :-1] = diversity
    noise = (problem.noise,) * 2 if lowest_noise is None else (lowest_noise, math.inf)
    limits[:, -1] = *noise, problem.model.length
    return limits


def _working_set(power: Array, gradient: Array, margin: float) -> Array:
    """Return the devices that have power or would gain from some, and then the noise.

    `margin` times as many again join them: those next in line.
    """
    need = np.where(power > 0, -math.inf, gradient)
    members = np.flatnonzero(need < 0)
    count = int(len(members) * (1 + margin))
    if count == len(members):
        return members
    if count >= len(need):
        return np.arange(len(need))
    return np.flatnonzero(need < max(np.partition(need, count)[count], 0))


def _planes_of(pilots: Array, devices: Array | slice) -> Array:
    length = pilots.shape[1]
    return pilots.reshape(-1, 2 * length)[devices].reshape(-1, length)
