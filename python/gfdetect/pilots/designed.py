"""Pilots designed for a cell."""

import numpy as np

from gfdetect.stream import Array


def window_pilots(devices: int, length: int, width: int, seed: int = 0) -> Array:
    """Give device n random-phase tones on `width` adjacent subcarriers from n*L//N on, wrapping."""
    phases = np.random.RandomState(seed).random_sample((devices, width))
    return _place(np.exp(2j * np.pi * phases), length)


def designed(
    devices: int, length: int, taps: int, antennas: int = 64, activity: float = 0.07, seed: int = 0
) -> Array:
    """Return N x L pilots of norm sqrt(L) that are easy to tell apart in this cell."""
    return window_pilots(devices, length, max(1, length // (2 * taps)), seed)


def _place(tones: Array, length: int) -> Array:
    devices, width = tones.shape
    device = np.arange(devices)[:, None]
    pilots = np.zeros((devices, length), complex)
    pilots[device, (device * length // devices + np.arange(width)) % length] = tones
    return pilots * np.sqrt(length / width)
