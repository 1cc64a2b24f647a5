"""Samples in, pilot symbols out."""

import numpy as np
import scipy.fft

from gfdetect import limits
from gfdetect.cell import Cell
from gfdetect.errors import InputError, check_integer
from gfdetect.stream import Chunk, Flag, Symbol


class FrontEnd:
    """Cuts the pilot symbols out of a stream and takes them to their subcarriers."""

    def __init__(self, cell: Cell, antennas: int, *, tagged: bool = False) -> None:
        self.cell = cell
        self.antennas = check_integer("antennas", antennas, 1, limits.MAX_ANTENNAS)
        if cell.symbol_length * antennas > limits.MAX_SYMBOL_VALUES:
            raise InputError("one symbol of all antennas is too large")
        self._window = np.empty((cell.symbol_length, antennas), np.complex64)
        self._position = 0
        self._index = 0

    def push(self, chunk: Chunk) -> list[Symbol]:
        cell, symbols = self.cell, []
        first, self._position = self._position, self._position + len(chunk.samples)
        while (
            start := (cell.frame_offset or 0) + self._index * cell.frame_length
        ) < self._position:
            low, high = max(start, first), min(start + cell.symbol_length, self._position)
            self._window[low - start : high - start] = chunk.samples[low - first : high - first]
            if high < start + cell.symbol_length:
                break
            body = self._window[cell.cp_length :]
            flags = Flag.NONE if np.isfinite(body).all() else Flag.NOT_FINITE
            received = scipy.fft.fft(body, axis=0, norm="ortho")[cell.bins].T
            symbols.append(Symbol(self._index, start, np.ascontiguousarray(received), flags))
            self._index += 1
        return symbols

    def finish(self) -> list[Symbol]:
        return []
