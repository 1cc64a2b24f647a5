"""The sample covariance of a frame."""

import numpy as np

from gfdetect.errors import InputError, check_integer, warn
from gfdetect.limits import MAX_SYMBOL_VALUES, MAX_SYMBOLS_PER_FRAME
from gfdetect.stream import Array, Flag, Frame, Symbol


def sample_covariance(received: Array) -> Array:
    """Return R[i, j] = mean(y_i conj(y_j)) over the rows y of `received`, snapshots x L."""
    # Single precision would bury the noise under a device 70 dB above it.
    parts = np.ascontiguousarray(received, np.complex128).view(np.float64)
    covariance = np.empty((received.shape[1],) * 2, np.complex128)
    with np.errstate(invalid="ignore", over="ignore"):  # the detector flags such a frame
        products = parts.T @ parts  # real and symmetric: half the work of a complex product
        np.add(products[0::2, 0::2], products[1::2, 1::2], out=covariance.real)
        np.subtract(products[1::2, 0::2], products[0::2, 1::2], out=covariance.imag)
        covariance.view(np.float64)[...] *= 1 / len(received)
    return covariance


class Accumulator:
    """Gathers every `symbols` consecutive pilot symbols into a frame."""

    def __init__(self, symbols: int = 1) -> None:
        self.symbols = check_integer("symbols per frame", symbols, 1, MAX_SYMBOLS_PER_FRAME)
        self._held: list[Symbol] = []

    def push(self, symbol: Symbol) -> list[Frame]:
        """Return the frames that `symbol` completes."""
        if symbol.received.size * self.symbols > MAX_SYMBOL_VALUES:
            raise InputError(
                f"a frame may hold {MAX_SYMBOL_VALUES:,} values (symbols x antennas x "
                "subcarriers): accumulate fewer symbols"
            )
        frames = []
        if self._held and self._held[0].index // self.symbols != symbol.index // self.symbols:
            frames.append(self._close())
        self._held.append(symbol)
        if (symbol.index + 1) % self.symbols == 0:
            frames.append(self._close())
        return frames

    def finish(self) -> list[Frame]:
        """Return a last, shorter frame of the symbols that are left."""
        if not self._held:
            return []
        warn(f"the last frame has only {len(self._held)} of its {self.symbols} symbols")
        return [self._close(last=True)]

    def _close(self, last: bool = False) -> Frame:
        held, self._held = self._held, []
        expected = held[-1].index % self.symbols + 1 if last else self.symbols
        flags = Flag.NONE if len(held) == expected else Flag.LOST_SAMPLES
        for symbol in held:
            flags |= symbol.flags
        received = np.concatenate([symbol.received for symbol in held])
        index = held[0].index // self.symbols
        covariance = sample_covariance(received)
        return Frame(index, held[0].sample, covariance, len(received), flags, received)
