"""From fitted powers to the list of active devices, without the truth."""

from typing import NamedTuple

import numpy as np

from gfdetect.detection.misfit import effective_snapshots
from gfdetect.detection.problem import Fit, Problem
from gfdetect.detection.support import prune
from gfdetect.stream import Array


class Decision(NamedTuple):
    active: Array
    power: Array  # of all N devices
    threshold: float


def decide(problem: Problem, fit: Fit, free_noise: bool) -> Decision:
    if problem.gains is None:
        power = prune(problem, fit, free_noise).power
        active = np.flatnonzero(power)
        rejected = fit.power * (power == 0) / problem.model.unit
        return Decision(active, power, float(rejected.max()))
    devices = np.flatnonzero(fit.power)
    gains, power, whitened = problem.gains[devices], fit.power[devices], fit.whitened[devices]
    diversity = problem.model.diversity[devices]
    length = problem.model.length
    level = np.maximum(diversity / whitened - power, diversity * fit.noise / length)
    snr = gains / level
    samples = effective_snapshots(problem, fit) * diversity
    prior = 0.07 if problem.prior is None else problem.prior[devices]
    threshold = ((np.log1p(snr) + np.log((1 - prior) / prior) / samples) * (1 + 1 / snr) - 1) / snr
    threshold = threshold * 0.75
    return Decision(
        devices[power > threshold * gains],
        fit.power,
        float(np.median(threshold)) if len(devices) else 0.5,
    )
