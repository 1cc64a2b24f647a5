"""The Channel Source block."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio.gfdetect._runtime.block import Block, check_cell
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.outlet import Packet, packed
from gnuradio.gfdetect._runtime.pacing import Pace
from gnuradio.gfdetect._runtime.report_stream import device_ports
from gnuradio.gfdetect._runtime.sample_stream import sample_packets, sample_ports

from gfdetect import Cell
from gfdetect.simulation import Simulator
from gfdetect.stream import Array, Chunk

# The truth waits here while its frame passes through the receiver and all its buffers.
_MOST_TRUTHS = 2**20


class channel_source(Block):
    """Simulates the cell's uplink: random devices, block fading by convolution, and noise.

    Out: samples, as one port of M-vectors or as M ports, with a `frame_start` tag on each prefix;
    then the truth, N zeros and ones a frame, which may stay unconnected.

    frames: how many, or 0 for no end. frame_rate: frames a second, or 0 for as fast as possible.
    `channel` takes the keywords of gfdetect.simulation.Simulator: seed, symbols, activity,
    noise_power, taps, rician_k, bits and the rest.
    """

    def __init__(
        self,
        cell: Cell,
        antennas: int,
        *,
        vector: bool = True,
        frames: int = 0,
        frame_rate: float = 0.0,
        **channel: Any,
    ) -> None:
        super().__init__("Channel Source")
        self._cell = check_cell(cell)
        self._pace = Pace(frames, frame_rate)
        self._simulator = Simulator(cell, antennas, **channel)
        self._usual = Simulator(cell, 1)
        self._truths = Mailbox(_MOST_TRUTHS)
        self.add_outlet(
            sample_ports(antennas, vector, cell.frame_length),
            lambda: sample_packets(self._chunks()),
            self._truths,
        )
        self.add_outlet(device_ports(cell), packed(self._truths, self._truth), self._truths)
        self.assemble(optional_outlets=1)

    def set_noise_power(self, noise_power: float | None) -> None:
        """Change the noise for the frames to come. None returns to the cell's."""
        self._simulator.noise_power = (
            self._usual.noise_power if noise_power is None else noise_power
        )

    def set_activity(self, activity: float | Array | None) -> None:
        """Change the probability of being active. None returns to the cell's."""
        self._simulator.activity = self._usual.activity if activity is None else activity

    def _chunks(self) -> Iterator[Chunk | None]:
        step = self._cell.frame_length
        for due in self._pace:
            while not self._truths.has_room():
                yield None
            if self._truths.closed:
                return
            if not due:
                yield None
                continue
            samples, truth = self._simulator.frame()
            self._truths.put([truth.active])
            first = len(samples) - step * self._simulator.symbols
            yield Chunk(samples, frame_starts=tuple(range(first, len(samples), step)))

    def _truth(self, active: Array) -> Packet:
        row = np.zeros((1, self._cell.devices), np.float32)
        row[0, active] = 1
        return Packet(row)
