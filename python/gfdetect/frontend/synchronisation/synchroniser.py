"""Decides where the frames start and what the carrier offset is, from excerpts of a stream."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gfdetect.cell import Cell
from gfdetect.delay_profile import DelayProfile, exponential, parse_taps
from gfdetect.errors import warn
from gfdetect.frontend.synchronisation.likelihood import Guess, Likelihood
from gfdetect.frontend.synchronisation.onset import first_signal
from gfdetect.frontend.synchronisation.pilot_scan import PilotScan, scan_hop
from gfdetect.frontend.synchronisation.prefix import PrefixLikelihood, Recurrence
from gfdetect.frontend.synchronisation.runs import normalised, window_sums
from gfdetect.frontend.synchronisation.search import Search, carrier_candidates, prefix_chance
from gfdetect.frontend.tape import Excerpt
from gfdetect.stream import Array

_MOST_VALUES = 2**22  # held at once
_MOST_WORK = 1.5e9  # multiplications of one scan: about half a second
_LONGEST_WAIT = 2**23  # samples
_MOST_SYMBOLS = 64
_SLIP = 2  # samples by which a count of lost samples may be wrong
_DECISIVE = 10.0  # nats that overrule what we were told


@dataclass(frozen=True)
class Alignment:
    """shift: from where the symbols were cut to where they start. first: the first with signal."""

    shift: int
    first: int
    carrier_offset: float


class Synchroniser:
    """Works on symbols that were cut with `margin` samples to spare on either side.

    reach: how far from where they were cut it looks for them. batch: how many it wants.
    block: how many offsets one call of `search` covers.
    look_back: how far before a block the stream may hold frames that were too weak to notice.
    """

    def __init__(self, cell: Cell, antennas: int) -> None:
        self._cell, self._antennas = cell, antennas
        self.reach = cell.symbol_length // 2 + _SLIP + 1
        self.margin = self.reach + max(cell.cp_length, cell.fft_size // 2)
        hop = scan_hop(cell)
        work = cell.length**2 * (cell.devices + antennas) / hop  # of a scan, per offset
        offsets = min(_MOST_WORK / work, _MOST_VALUES / antennas)
        symbols = min(
            offsets / (2 * self.reach + hop),
            _MOST_VALUES / antennas / (cell.symbol_length + 2 * self.margin),
            _LONGEST_WAIT / cell.frame_length,
        )
        self.batch = int(np.clip(symbols, 4, _MOST_SYMBOLS))
        block = min(self.batch // 2 * cell.frame_length, max(int(offsets), 2 * cell.symbol_length))
        self.block = block - block % cell.frame_length or block
        self.look_back = min(self.batch // 8 * cell.frame_length, self.block)
        self._work = work
        self._profile: int | None = None  # the one that the frames were found with

    def search(self, block: Excerpt) -> int | None:
        """Return roughly where in `block` a pilot symbol starts, if one does."""
        return self._search(block)

    def acquire(self, excerpts: list[Excerpt]) -> Alignment:
        """Find the symbols that `search` saw, to the sample."""
        return self._align(excerpts, self.reach)[0]

    def carrier_offset(self, excerpts: list[Excerpt]) -> float | None:
        """Return the offset of symbols that were cut at their starts; None if they are noise."""
        alignment, significant = self._align(excerpts, 0)
        return alignment.carrier_offset if significant else None

    def slip(self, excerpts: list[Excerpt], carrier_offset: float) -> int:
        """Return how far the symbols are from where a count of lost samples puts them."""
        profile = self._own_profile if self._profile is None else self._profile
        if profile is None:  # the detector learns whatever delays there are
            return 0
        runs = normalised(excerpts)
        recurrence = Recurrence.of(self._cell, runs)
        whole = self._whole(excerpts, self.margin)
        likelihood = self._likelihood(runs, recurrence, whole, whole, free_carrier=False)
        told, only = Guess(self.margin, profile, carrier_offset), range(profile, profile + 1)
        as_told, _ = likelihood.climb(told, self._around(0), only)
        value, best = likelihood.climb(told, self._around(_SLIP + 1), only)
        shift = best.start - self.margin
        if abs(shift) <= _SLIP and value > _DECISIVE * 2:
            return shift if value > as_told + _DECISIVE else 0
        if self._cell.frame_offset is not None:
            return 0
        alignment, significant = self._align(excerpts, self.reach, carrier_offset)
        return alignment.shift if significant and abs(alignment.shift) > _SLIP else 0

    def _align(
        self, excerpts: list[Excerpt], reach: int, carrier: float | None = None
    ) -> tuple[Alignment, bool]:
        """Return the best alignment within `reach`, and whether it is beyond chance."""
        cell, starts = self._cell, self._around(reach)
        carrier = cell.carrier_offset if carrier is None else carrier
        free_carrier = carrier is None
        runs = normalised(excerpts)
        every = np.arange(len(runs))
        recurrence = Recurrence.of(cell, runs)
        # No use in a start at which no symbol is whole.
        present = np.stack([excerpt.present for excerpt in excerpts])
        whole = window_sums(present, cell.symbol_length)[:, starts] == cell.symbol_length
        usable = np.flatnonzero(whole.any(axis=0)) if whole.any() else np.arange(len(starts))
        starts = starts[usable[0] : usable[-1] + 1]

        prefixes, coherence = self._prefixes(recurrence.summed(every), starts)
        by_prefix = prefixes.max() > prefix_chance(len(starts))
        if carrier is None:
            turn = coherence[prefixes.argmax()] if by_prefix else None
            carrier = self._coarse_carrier(runs, starts, turn)
        scores = self._scan(runs[:, starts[0] :], len(starts), carrier)
        total = scores.values.sum(axis=0)
        by_pilots = total.max() > scores.chance(len(runs), len(starts))
        if not (by_prefix or by_pilots) and not reach:
            return Alignment(0, 0, carrier), False

        strength = scores.values.max(axis=1)
        clear = strength > scores.chance(1, len(starts)) - 4
        # If the pilots are all in some symbols, the prefixes of the others can only mislead.
        rest = scores.values[~clear].sum(axis=0).max() > scores.chance(len(runs), len(starts))
        trusted = every[clear] if by_pilots and clear.any() and not rest else every
        prefixes, _ = self._prefixes(recurrence.summed(trusted), starts)
        rough = starts[int(np.argmax(total + prefixes))]
        ranked = self._whole(excerpts, rough)
        ranked = ranked[np.argsort(-strength[ranked], kind="stable")]
        likelihood = self._likelihood(runs, recurrence, trusted, ranked, free_carrier)
        seeds = {rough, starts[int(total.argmax())]}
        if cell.cp_length:
            seeds |= self._seeds(total, prefixes, starts)
        best = self._climb(likelihood, sorted(seeds), starts, carrier, free_carrier)

        if reach and (by_prefix or by_pilots):
            self._profile = best.profile
        if reach and by_prefix and not by_pilots:
            warn(
                "the frames were found by their prefixes alone, for no pilot stands out: if few "
                "devices are active, check the pilots, the subcarriers and the carrier_offset"
            )
        heard = scores.values[:, starts.index(best.start)] > 4 * scores.scatter + 4
        heard |= self._prefixes(recurrence, range(best.start, best.start + 1))[0][..., 0] > 8
        first = first_signal(runs[:, best.start : best.start + cell.symbol_length], heard)
        alignment = Alignment(best.start - self.margin, first, best.carrier_offset)
        return alignment, bool(by_prefix or by_pilots)

    def _seeds(self, total: Array, prefixes: Array, starts: range) -> set[int]:
        """Return the prefix's choice, and the pilots' on either side: shifted pilots look alike."""
        peak = int(prefixes.argmax())
        width = max(round(2 * self._scanned.mean_delay), 2)
        sides = (range(max(peak - width, 0), peak), range(peak + 1, peak + width + 1))
        best = [
            side[int(total[side.start : side.stop].argmax())]
            for side in sides
            if len(total[side.start : side.stop])
        ]
        return {
            starts[place] for place in (peak, *best) if place == peak or total[place] > total[peak]
        }

    def _climb(
        self, likelihood: Likelihood, seeds: list[int], starts: range, carrier: float, free: bool
    ) -> Guess:
        index = self._profiles.index(self._scanned)
        only = range(index, index + 1)
        peaks: list[tuple[float, Guess]] = []
        for seed in seeds:
            if all(seed != peak.start for _, peak in peaks):
                peaks.append(
                    likelihood.climb(Guess(seed, index, carrier), starts, only, carrier=free)
                )
        # A climb that ends at the edge of our reach was on its way to another symbol.
        inside = [peak for peak in peaks if abs(peak[1].start - self.margin) < self.reach]
        value, best = max(inside or peaks)
        # A channel unlike the cell's has no right place in it: its first path marks the start.
        better, other = likelihood.climb(best, starts, range(len(self._profiles)), carrier=free)
        return other if self._cell.profile is None or better > value + _DECISIVE / 2 else best

    def _coarse_carrier(self, runs: Array, starts: range, turn: complex | None) -> float:
        loudest = np.argsort(-np.sum(abs(runs[:, starts[0] :]) ** 2, axis=(1, 2)), kind="stable")
        some = runs[loudest[: max(len(runs) // 8, 2)], starts[0] :]
        best, most = 0.0, -math.inf
        for candidate in carrier_candidates(self._cell, turn):
            scores = self._scan(some, len(starts), candidate)
            score = scores.values.sum(axis=0).max()
            # Zadoff-Chu pilots look alike at whole offsets: the smaller one wins a near tie.
            if score > max(1.25 * most, scores.chance(len(some), len(starts))) or most == -math.inf:
                best, most = candidate, max(score, 0)
        return best

    def _prefixes(self, recurrence: Recurrence, starts: range) -> tuple[Array, Array]:
        cp_length = self._cell.cp_length
        if not cp_length:
            return np.zeros(len(starts)), np.zeros(len(starts), complex)
        late = min(max(round(self._scanned.mean_delay), 0), cp_length // 2)
        places = slice(starts.start + late, starts.stop + late)
        evidence, coherence = recurrence.plain(cp_length)
        return evidence[..., places], coherence[..., places]

    def _likelihood(
        self, runs: Array, recurrence: Recurrence, trusted: Array, ranked: Array, free_carrier: bool
    ) -> Likelihood:
        cell = self._cell
        affordable = int(3e7 / (cell.length**2 * (cell.length + cell.devices / 8)))
        count = max(min(max(64 // self._antennas, 2), affordable, 16), 1)
        prefix = PrefixLikelihood(cell.cp_length, recurrence.summed(trusted))
        return Likelihood(cell, runs[ranked[:count]], prefix, self._profiles, free_carrier)

    def _whole(self, excerpts: list[Excerpt], start: int) -> Array:
        """Return the excerpts that have a whole symbol at `start`, or else all."""
        rows = slice(start, start + self._cell.symbol_length)
        whole = np.flatnonzero([excerpt.present[rows].all() for excerpt in excerpts])
        return whole if len(whole) else np.arange(len(excerpts))

    def _around(self, reach: int) -> range:
        return range(self.margin - reach, self.margin + reach + 1)

    @cached_property
    def _search(self) -> Search:
        return Search(self._cell, self._scan, self._work)

    @cached_property
    def _scan(self) -> PilotScan:
        return PilotScan(self._cell, self._scanned)

    @cached_property
    def _scanned(self) -> DelayProfile:
        """The cell's profile, or a short one to start from."""
        cell = self._cell
        return cell.profile or parse_taps(min(3, cell.length), cell.fft_size, cell.length)

    @property
    def _own_profile(self) -> int | None:
        return None if self._cell.profile is None else self._profiles.index(self._scanned)

    @cached_property
    def _profiles(self) -> list[DelayProfile]:
        """The scanned profile among flat and exponential ones, from short to long."""
        cell = self._cell
        spacing = cell.fft_size / cell.length
        longest = max(cell.cp_length, self._scanned.delays.max(), cell.fft_size / 8) / spacing + 1
        longest = min(longest, cell.length / 2)
        sizes = 2 ** np.arange(0, math.log2(max(longest, 1)) + 0.5, 0.5)
        counts = {*range(1, 7), *np.rint(sizes).astype(int).tolist()}
        profiles = [
            parse_taps(n, cell.fft_size, cell.length) for n in sorted(counts) if n <= longest * 1.2
        ]
        profiles += [exponential(size * spacing / 4, spacing) for size in sizes[sizes >= 2]]
        return sorted([self._scanned, *profiles], key=lambda profile: profile.mean_delay)
