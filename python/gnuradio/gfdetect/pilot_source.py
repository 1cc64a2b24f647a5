"""The Pilot Source block."""

from collections.abc import Iterator

import numpy as np
from gnuradio.gfdetect._runtime.block import Block, check_cell
from gnuradio.gfdetect._runtime.pacing import Pace
from gnuradio.gfdetect._runtime.sample_stream import sample_packets, sample_ports

from gfdetect import Cell
from gfdetect.errors import check_integer, check_number
from gfdetect.simulation import pilot_frame
from gfdetect.stream import Chunk


class pilot_source(Block):
    """Sends one device's pilot, frame after frame: the prefix, the symbol, then silence.

    Out: complex samples, after the cell's frame_offset, with a `frame_start` tag on each prefix.

    amplitude: multiplies the samples. At 1 the symbol's mean power is L / fft_size.
    activity: the probability that a frame is sent rather than left silent.
    frames: how many, or 0 for no end.
    """

    def __init__(
        self,
        cell: Cell,
        device: int = 0,
        *,
        amplitude: float = 1.0,
        activity: float = 1.0,
        frames: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__("Pilot Source")
        self._cell = check_cell(cell)
        self._pace = Pace(frames)
        self._random = np.random.default_rng(check_integer("seed", seed, 0, 2**128))
        self.set_device(device)
        self.set_amplitude(amplitude)
        self.set_activity(activity)
        self.add_outlet(
            sample_ports(1, True, cell.frame_length), lambda: sample_packets(self._chunks())
        )
        self.assemble()

    def set_device(self, device: int) -> None:
        """Send this device's pilot from the next frame on."""
        self._frame = pilot_frame(self._cell, device)[:, None]

    def set_amplitude(self, amplitude: float) -> None:
        """Change the amplitude from the next frame on."""
        self._amplitude = check_number("amplitude", amplitude, 0, 1e30)

    def set_activity(self, activity: float) -> None:
        """Change the probability that a frame is sent."""
        self._activity = check_number("activity", activity, 0, 1)

    def _chunks(self) -> Iterator[Chunk]:
        yield Chunk(np.broadcast_to(np.complex64(0), (self._cell.frame_offset or 0, 1)))
        for _ in self._pace:
            sent = self._random.random() < self._activity
            yield Chunk(self._frame * (self._amplitude * sent), frame_starts=(0,))
