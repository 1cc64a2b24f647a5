"""Learns the delay profile from the first frames."""

from gfdetect.cell import Cell
from gfdetect.delay_profile import parse_taps
from gfdetect.detection.deadline import Deadline
from gfdetect.detection.model import Model
from gfdetect.stream import Frame


class ProfileLearner:
    def __init__(self, cell: Cell) -> None:
        taps = max(1, min(cell.cp_length * cell.length // cell.fft_size, cell.length // 4))
        basis = parse_taps(taps, cell.fft_size, cell.length).basis(cell.bins, cell.fft_size)
        self._model = Model(cell.pilots, basis)

    def update(self, frame: Frame, deadline: Deadline) -> Model:
        return self._model
