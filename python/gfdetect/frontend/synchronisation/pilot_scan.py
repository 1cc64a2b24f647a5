"""Every pilot's matched filter, at every offset: sharp, but blind to who interferes with whom."""

import math
from dataclasses import dataclass

import numpy as np

from gfdetect.cell import Cell
from gfdetect.delay_profile import DelayProfile
from gfdetect.detection.model import Model
from gfdetect.frontend.demodulation import demodulate
from gfdetect.frontend.synchronisation.runs import TINY
from gfdetect.stream import Array

_VALUES = 2**21  # the size of temporary arrays
_DEVICES = 1024  # at a time
_DECOY_WINDOWS = 32


def unit_covariances(received: Array) -> tuple[Array, Array]:
    """Return each symbol's covariance, of trace L, and how many antennas are independent in it."""
    antennas, length = received.shape[1:]
    size = np.sqrt(np.mean(abs(received) ** 2, axis=(1, 2), keepdims=True) * antennas)
    received = received / np.where(size > 1e-15, size, 1)
    covariances = received.swapaxes(1, 2) @ received.conj()
    diagonal = np.sum(np.einsum("fll->fl", covariances).real.astype(float) ** 2, axis=1)
    parts = covariances.view(covariances.real.dtype)
    beside = np.einsum("fij,fij->f", parts, parts) - diagonal
    return covariances, np.clip((length**2 - diagonal) / np.maximum(beside, TINY), 1, antennas)


def scan_hop(cell: Cell) -> int:
    """Return how many offsets share one FFT window, which is then close enough to each."""
    return max(min(max(cell.fft_size // 4, cell.cp_length), cell.fft_size // 2), 1)


@dataclass(frozen=True)
class Scores:
    """values: runs x offsets, a log likelihood ratio less its mean for pilots that are not ours.

    scatter: the standard deviation of a value for such pilots.
    """

    values: Array
    scatter: float

    def chance(self, runs: int, offsets: int) -> float:
        """Return what the best of `offsets` sums over `runs` hardly ever reaches by chance."""
        return 5 * self.scatter * math.sqrt(runs) + math.log(offsets) + 9


class PilotScan:
    """Scores each offset by how much of a symbol there looks like some of the pilots.

    A device's filter output is x^H (R .* conj(C)) x. Summed along R's diagonals first, it gives
    all the delays within a window at once, at a cost that the antennas hardly raise.
    """

    def __init__(self, cell: Cell, profile: DelayProfile) -> None:
        self._cell = cell
        bins = cell.bins
        self._model = Model(cell.pilots, profile.basis(bins, cell.fft_size))
        self._hop = scan_hop(cell)
        self.step = max(cell.fft_size // (2 * (int(np.ptp(bins)) + 1)), 1)  # half the resolution
        rows, columns = np.nonzero(bins[:, None] >= bins)
        order = np.argsort(bins[rows] - bins[columns], kind="stable")
        rows, columns = rows[order], columns[order]
        distances, firsts = np.unique(bins[rows] - bins[columns], return_index=True)
        self._diagonals = list(
            zip(np.split(rows, firsts[1:]), np.split(columns, firsts[1:]), strict=True)
        )
        # The middle offset of a hop has its window halfway into its prefix.
        delays = np.arange(0, self._hop, self.step) + self.step // 2
        delays += cell.cp_length // 2 - self._hop // 2
        coupling = self._model.correlation[rows[firsts], columns[firsts]].conj()
        weights = (
            2 * coupling[:, None] * np.exp(2j * np.pi * np.outer(distances, delays) / cell.fft_size)
        )
        self._weights = weights[1:].astype(np.complex64)
        turns = np.random.RandomState(0).random_sample(cell.length)
        self._scrambling = np.exp(2j * np.pi * turns).astype(np.complex64)

    def __call__(self, runs: Array, offsets: int, carrier_offset: float) -> Scores:
        """Score symbols whose prefixes start at the first `offsets` samples of each run."""
        cell, hop = self._cell, self._hop
        lead = hop // 2 + cell.cp_length - cell.cp_length // 2
        starts = np.arange(0, offsets, hop) + lead
        runs = np.pad(
            runs, ((0, 0), (0, max(starts[-1] + cell.fft_size - runs.shape[1], 0)), (0, 0))
        )
        rows = starts[:, None] + np.arange(cell.fft_size)
        received = np.concatenate([demodulate(cell, run[rows], carrier_offset) for run in runs])
        # A burst within a window favours the pilots that happen to be strong just then.
        power = np.sum(abs(runs) ** 2, axis=2, dtype=float)[:, rows].reshape(len(received), -1)
        unevenness = power.var(axis=1) / (power.mean(axis=1) ** 2 + TINY) / cell.length
        # Scrambled, the symbols keep their spectrum and their directions but match no pilot.
        live = np.flatnonzero(received.any(axis=(1, 2)))
        decoys = live[:: len(live) // _DECOY_WINDOWS + 1]
        scores = self._scores(
            np.concatenate([received, received[decoys] * self._scrambling]),
            np.concatenate([unevenness, unevenness[decoys]]),
        )
        values, chance = np.zeros_like(scores[: len(received)]), scores[len(received) :]
        if len(live):
            values[live] = scores[live] - chance.mean()
        values = np.repeat(values, self.step, axis=1)[:, :hop].reshape(len(runs), -1)
        return Scores(values[:, :offsets], float(chance.std()) if len(live) else 0.0)

    def _scores(self, received: Array, unevenness: Array) -> Array:
        model = self._model
        scores = np.zeros((len(received), self._weights.shape[1]))
        per_device = max(self._weights.shape)
        batch = max(_VALUES // max(model.length**2, min(model.devices, _DEVICES) * per_device), 1)
        for first in range(0, len(received), batch):
            covariances, antennas = unit_covariances(received[first : first + batch])
            for device in range(0, model.devices, _DEVICES):
                devices = slice(device, device + _DEVICES)
                rise = self._rise(covariances, model.pilots(devices).astype(np.complex64))
                # By chance, 1 + rise is about Gamma distributed, with this shape.
                variance = 1 / np.outer(antennas, model.diversity[devices])
                shape = (1 / (variance + unevenness[first : first + batch, None])).astype(
                    np.float32
                )
                evidence = shape[..., None] * (rise - np.log1p(rise))
                evidence -= np.float32(math.log(model.devices))  # few devices are active
                soft = np.maximum(evidence, 0) + np.log1p(np.exp(-np.minimum(abs(evidence), 30)))
                scores[first : first + batch] += soft.sum(axis=1)
        return scores

    def _rise(self, covariances: Array, pilots: Array) -> Array:
        """Return windows x devices x delays: the filters' gain over adding power, less 1."""
        tones = np.ascontiguousarray(pilots.T)
        conjugates = tones.conj()
        sums = np.empty((len(self._diagonals), len(covariances), len(pilots)), np.complex64)
        for total, (rows, columns) in zip(sums, self._diagonals, strict=True):
            np.matmul(covariances[:, rows, columns], conjugates[rows] * tones[columns], out=total)
        coherent = (sums[1:].reshape(len(sums) - 1, sums[0].size).T @ self._weights).real
        coherent = coherent.reshape(len(covariances), len(pilots), -1)
        return np.maximum(coherent, 0) / (sums[0].real[..., None] + np.float32(1e-12))
