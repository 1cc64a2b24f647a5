"""Which devices are significant, where nothing says how strong they should be."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betainc

from gfdetect.detection.fit import fit_powers, inspect_powers
from gfdetect.detection.misfit import effective_snapshots
from gfdetect.detection.problem import Fit, Problem
from gfdetect.stream import Array, Flag

_MAX_ROUNDS = 12
_LOOSENESS = 10  # of the tolerance: these fits feed only a test


def chance_levels(problem: Problem, fit: Fit, free_noise: bool) -> Array:
    """Return for each device the probability that it would look this strong if it were idle.

    With the other devices as fitted, the whitened energy on an idle device's taps follows a Gamma
    law, or an F law if the noise is estimated. Devices that show no excess get 1.
    """
    model = problem.model
    devices = np.flatnonzero(fit.whitened)
    whitened, diversity = fit.whitened[devices], model.diversity[devices]
    own_share = fit.power[devices] * whitened / diversity
    noise_share = np.maximum(1 - own_share, 1e-12) / (1 - fit.gradient[devices] / whitened)
    snapshots = effective_snapshots(problem, fit)
    spare = max(model.length - fit.power @ fit.whitened, 1.0) if free_noise else 1e6
    levels = np.ones(model.devices)
    place = 1 / (1 + diversity / (spare * noise_share))
    levels[devices] = betainc(snapshots * spare, snapshots * diversity, place)
    return levels


def prune(problem: Problem, fit: Fit, free_noise: bool) -> Fit:
    """Drop the insignificant devices of `fit` and refit the others, until all are significant."""
    problem = replace(problem, looseness=_LOOSENESS)
    for round_ in range(_MAX_ROUNDS + 1):
        support = np.flatnonzero(fit.power)
        levels = chance_levels(problem, fit, free_noise)[support]
        # Devices with like pilots share their power at first, so the bar rises by degrees.
        bar = problem.false_alarm ** min((round_ + 1) / 3, 1)
        if round_ > 0 and np.all(levels < problem.false_alarm):
            break
        problem = replace(problem, noise=fit.noise)
        fit = fit_powers(problem, fit.power, devices=support[levels < bar], free_noise=free_noise)
    return fit


def estimate_noise(problem: Problem) -> Fit:
    """Return a fit of the noise and the significant devices alone, starting from all noise.

    Fitting every device with the noise would drive it to zero when the antennas are few.
    """
    problem = replace(problem, looseness=_LOOSENESS)
    fit = inspect_powers(problem, np.zeros(problem.model.devices))
    for _ in range(_MAX_ROUNDS):
        levels = chance_levels(problem, fit, free_noise=True)
        support = fit.power > 0
        if not np.any(levels[~support] < problem.false_alarm) or fit.flags & Flag.OUT_OF_TIME:
            break
        support |= levels < math.sqrt(problem.false_alarm)
        start = fit.power if fit.power.any() else None
        before = fit.objective
        fit = fit_powers(problem, start, devices=np.flatnonzero(support), free_noise=True)
        fit = prune(problem, fit, free_noise=True)
        problem = replace(problem, noise=fit.noise)
        fit = inspect_powers(problem, fit.power)
        if before - fit.objective < 1 / problem.snapshots:
            break
    return fit
