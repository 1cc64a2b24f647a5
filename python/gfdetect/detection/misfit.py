"""How far a frame is from the model that was fitted to it."""

import math

import numpy as np

from gfdetect.detection.problem import Fit, Problem
from gfdetect.errors import warn
from gfdetect.stream import Detection, Flag


def _moments(problem: Problem, fit: Fit) -> tuple[float, float]:
    """Return the mean eigenvalue of Sigma^-1 R and their mean square."""
    covariance, inverse = problem.packed_covariance, fit.inverse
    first, second = (np.vdot(m, covariance) for m in (inverse, inverse - fit.residual))
    return first / len(covariance), second / len(covariance)


def _dispersion(problem: Problem, mean: float, mean_square: float) -> float:
    if not mean > 0:
        return 1.0
    return (mean_square / mean**2 - 1) * problem.snapshots / problem.model.length


def effective_snapshots(problem: Problem, fit: Fit) -> float:
    """Return how many independent snapshots would leave a residual of this size.

    Correlated antennas and a channel unlike the model's both make it fewer than there are.
    """
    dispersion = _dispersion(problem, *_moments(problem, fit))
    return max(problem.snapshots / max(dispersion - _chance(problem) / 2, 1.0), 1.0)


def fits_poorly(problem: Problem, fit: Fit) -> bool:
    """Return whether the level is far off, or the devices leave most of R's structure unexplained."""
    mean, mean_square = _moments(problem, fit)
    spread = 6 / math.sqrt(problem.snapshots * problem.model.length)
    if not mean > 0 or abs(math.log(mean)) > math.log(2) + spread:
        return True
    covariance = problem.packed_covariance
    length = len(covariance)
    before = _dispersion(
        problem, np.trace(covariance) / length, np.vdot(covariance, covariance) / length
    )
    after = _dispersion(problem, mean, mean_square)
    return after - 1 > max(0.1 + 3 * _chance(problem), 0.5 * (before - 1))


def _chance(problem: Problem) -> float:
    """Return two standard deviations of the dispersion under the model."""
    return 2 * math.sqrt(2) / problem.model.length


class FitWatch:
    """Warns, once, when the cell fits the data badly."""

    def __init__(self) -> None:
        self._warned = False

    def add(self, detection: Detection) -> None:
        if detection.flags & Flag.POOR_FIT and not self._warned:
            self._warned = True
            warn(
                "the cell fits the data badly, so the detections may be wrong (such frames are "
                "flagged poor_fit). Check the sample format and antenna count, then fft_size, "
                "subcarriers, frame_offset and the pilots. If gains or noise_power are given, "
                'check their scale or set them to "unknown"'
            )
