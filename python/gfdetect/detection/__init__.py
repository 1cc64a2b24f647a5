"""From a covariance to the active devices."""

from gfdetect.detection.detector import Detector
from gfdetect.detection.solvers import ALGORITHMS

__all__ = ["ALGORITHMS", "Detector"]
