"""What a receiving radio does to the samples."""

import numpy as np

from gfdetect.errors import check_integer, check_number
from gfdetect.stream import Array


class Radio:
    """Adds a carrier offset and a DC offset, then quantises and clips."""

    def __init__(
        self, turns_per_sample: float, dc_offset: complex, bits: int | None, full_scale: float
    ) -> None:
        self._turns_per_sample = turns_per_sample
        check_number("the size of dc_offset", abs(dc_offset))
        self._dc_offset = np.complex64(dc_offset)
        self._levels = None if bits is None else 2 ** (check_integer("bits", bits, 2, 24) - 1)
        self._full_scale = full_scale

    def impair(self, samples: Array, position: int) -> None:
        """Change, in place, the samples that start at `position` in the stream."""
        if self._turns_per_sample:
            turns = self._turns_per_sample * (position + np.arange(len(samples)))
            samples *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
        if self._dc_offset:
            samples += self._dc_offset
        if self._levels is not None:
            step = np.float32(self._full_scale / self._levels)
            parts = samples.view(np.float32)
            parts[:] = np.clip(np.rint(parts / step), -self._levels, self._levels - 1) * step
