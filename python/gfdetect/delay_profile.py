"""Power delay profiles, and the tap basis F that each gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gfdetect.errors import InputError, check_choice, check_integer, check_number
from gfdetect.stream import Array


@dataclass(frozen=True)
class DelayProfile:
    delays: Array  # in samples, possibly fractional
    powers: Array  # linear

    def basis(self, bins: Array, fft_size: int) -> Array:
        """Return F, L x P, with F[l, p] = sqrt(power_p / L) exp(-2j pi bin_l delay_p / fft_size)."""
        phases = np.exp(-2j * np.pi * np.outer(bins, self.delays) / fft_size)
        return phases * np.sqrt(self.powers / len(bins))


def parse_taps(taps: Any, fft_size: int, length: int) -> DelayProfile:
    """Return the profile that a cell's `taps` describes: a count, a list of powers or a table."""
    spacing = fft_size / length
    if isinstance(taps, Mapping):
        for key in taps:
            check_choice("key of taps", key, ("delays", "powers_db"))
        delays = _numbers("taps.delays", taps.get("delays"), -fft_size, fft_size, length)
        powers_db = _numbers("taps.powers_db", taps.get("powers_db"), -200, 200, length)
        if len(delays) != len(powers_db):
            raise InputError("taps.delays and taps.powers_db differ in length: give one of each")
        return DelayProfile(delays, 10 ** (powers_db / 10))
    if isinstance(taps, Sequence | np.ndarray) and not isinstance(taps, str):
        powers = _numbers("taps", taps, 0, np.inf, length)
        if not powers.any():
            raise InputError("every power in taps is 0: give linear powers, not dB")
    else:
        powers = np.ones(check_integer('taps, unless "auto" or a profile,', taps, 1, length))
    return DelayProfile(np.arange(len(powers)) * spacing, powers)


def _numbers(name: str, values: Any, low: float, high: float, most: int) -> Array:
    if not isinstance(values, Sequence | np.ndarray) or not 0 < len(values) <= most:
        raise InputError(f"{name} must be a list of 1 to {most} numbers")
    return np.array([check_number(f"each of {name}", value, low, high) for value in values])
