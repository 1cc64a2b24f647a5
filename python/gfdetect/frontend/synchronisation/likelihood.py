"""The likelihood of an alignment, and the climb to the best one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from gfdetect.cell import Cell
from gfdetect.delay_profile import DelayProfile
from gfdetect.detection.model import Model
from gfdetect.frontend.demodulation import demodulate
from gfdetect.frontend.synchronisation.pilot_scan import unit_covariances
from gfdetect.frontend.synchronisation.prefix import PrefixLikelihood
from gfdetect.stream import Array

_NOISE_FLOOR = 1e-4  # of the symbol's power: real radios fit no model better
_SMALLEST_GAIN = 0.1  # nats that are worth a move


class Guess(NamedTuple):
    start: int  # of the prefix, within the runs
    profile: int  # among the profiles on offer
    carrier_offset: float


@dataclass(frozen=True)
class _Senders:
    """The strong devices of one symbol: sum_n power_n x_n x_n^H, and all else as noise."""

    outer: Array
    noise: float
    antennas: float


class Likelihood:
    """The log likelihood ratio against noise of a few symbols, by their pilots and prefixes.

    A detector's model fits only if its first tap is in the right place, so this tells offsets
    apart that the matched filters cannot.
    """

    def __init__(
        self,
        cell: Cell,
        runs: Array,
        prefix: PrefixLikelihood,
        profiles: Sequence[DelayProfile],
        free_carrier: bool,
    ) -> None:
        self._cell, self._runs, self._prefix = cell, runs, prefix
        self._profiles, self._free_carrier = profiles, free_carrier
        self._models = [Model(cell.pilots, p.basis(cell.bins, cell.fft_size)) for p in profiles]

    def climb(
        self, guess: Guess, starts: range, profiles: range, *, carrier: bool = False
    ) -> tuple[float, Guess]:
        """Return the best guess that small moves reach, and its log likelihood ratio."""
        for _ in range(4):
            senders = self._find_senders(guess)
            values = {guess: self._value(guess, senders)}
            best = guess
            while True:
                here = best
                for other in self._moves(here, profiles, carrier):
                    if other.start in starts and other not in values:
                        values[other] = self._value(other, senders)
                        if values[other] > values[best] + _SMALLEST_GAIN:
                            best = other
                if best == here:
                    break
            settled = best[:2] == guess[:2] and abs(best[2] - guess[2]) < 0.01
            guess = best
            if settled:
                break
        return values[guess], guess

    def _moves(self, guess: Guess, profiles: range, carrier: bool) -> Iterator[Guess]:
        start, index, offset = guess
        resolution = max(round(self._cell.fft_size / self._cell.length), 1)
        for step in sorted({1, max(resolution // 4, 1), resolution, 2 * resolution}):
            yield from (Guess(start + sign * step, index, offset) for sign in (-1, 1))
        for other in range(index - 3, index + 4):
            if other != index and other in profiles:
                # Keep the profile's start, its middle or its end in place.
                middle = self._profiles[index].mean_delay - self._profiles[other].mean_delay
                shifts = sorted({0, round(middle), round(2 * middle), int(np.sign(middle))})
                yield from (Guess(start + shift, other, offset) for shift in shifts)
        for change in (0.128, 0.032, 0.008, 0.002) if carrier else ():
            yield from (Guess(start, index, round(offset + s * change, 9)) for s in (-1, 1))

    def _covariances(self, guess: Guess) -> tuple[Array, Array]:
        cell = self._cell
        bodies = self._runs[:, guess.start + cell.cp_length : guess.start + cell.symbol_length]
        return unit_covariances(demodulate(cell, bodies, guess.carrier_offset).astype(complex))

    def _value(self, guess: Guess, senders: list[_Senders]) -> float:
        carrier = guess.carrier_offset if self._free_carrier else None
        value = self._prefix(guess.start, self._profiles[guess.profile], carrier)
        cell, correlation = self._cell, self._models[guess.profile].correlation
        bodies = self._runs[:, guess.start + cell.cp_length : guess.start + cell.symbol_length]
        for received, those in zip(
            demodulate(cell, bodies, guess.carrier_offset), senders, strict=True
        ):
            power = float(np.sum(abs(received) ** 2, dtype=float))
            if not power or not those.outer.size:
                continue
            sigma = those.outer * correlation + those.noise * np.eye(cell.length)
            root = scipy.linalg.cholesky(sigma, lower=True, overwrite_a=True, check_finite=False)
            white = scipy.linalg.solve_triangular(root, received.T, lower=True, check_finite=False)
            # With the scale of Sigma at its best, against white noise at its best.
            misfit = cell.length * math.log(np.sum(abs(white) ** 2) / power)
            value -= those.antennas * (misfit + 2 * np.log(root.diagonal().real).sum())
        return value

    def _find_senders(self, guess: Guess) -> list[_Senders]:
        model = self._models[guess.profile]
        return [
            _strong_senders(model, covariance, antennas)
            for covariance, antennas in zip(*self._covariances(guess), strict=True)
        ]


def _strong_senders(model: Model, covariance: Array, antennas: float) -> _Senders:
    """Fit the devices that stand out beyond doubt, by forward selection.

    A full detection would also fit the noise, and so favour whichever guess it started from.
    """
    length, everyone = model.length, model.pilots().astype(np.complex64)
    coupling, doubt = model.correlation.conj(), math.log(model.devices) + 3
    shape = antennas * model.diversity
    power, noise = np.zeros(model.devices), 1.0
    chosen = np.zeros(0, int)
    outer = np.zeros((length, length), complex)
    for step in range(12):
        inverse = np.linalg.inv(outer * model.correlation + noise * np.eye(length))
        whitened = inverse @ covariance @ inverse
        devices = slice(None) if step % 3 == 0 else chosen
        pilots = everyone[devices]
        expected, seen = (
            np.einsum(
                "nl,nl->n", pilots.conj() @ (matrix * coupling).astype(np.complex64), pilots
            ).real
            for matrix in (inverse, whitened)
        )
        expected = np.maximum(expected, 1e-6)
        ratio = np.maximum(seen / expected, 1e-3)
        power[devices] *= ratio
        if step % 3 == 0:
            evidence = np.where((ratio > 1) & (power == 0), shape * (ratio - 1 - np.log(ratio)), 0)
            new = np.flatnonzero(evidence > max(doubt, evidence.max() / 4))
            # Devices that look alike share what each alone would explain.
            power[new] = (ratio[new] - 1) / expected[new] * model.diversity[new]
            power[new] /= max(power[new].sum() / noise, 1)
            chosen = np.flatnonzero(power)
            if not len(chosen):
                return _Senders(np.zeros(0), 1.0, antennas)
        if step:
            noise = max(noise * np.trace(whitened).real / np.trace(inverse).real, _NOISE_FLOOR)
        else:
            noise = max(1 - power.sum(), 0.1)
        pilots = model.pilots(chosen)
        outer = (pilots.T * power[chosen]) @ pilots.conj()
    return _Senders(outer, noise, antennas)
