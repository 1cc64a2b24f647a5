"""The Error Rate block."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from gnuradio.gfdetect._runtime.block import Block, check_cell
from gnuradio.gfdetect._runtime.intake import Reader, Tags
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.outlet import Packet
from gnuradio.gfdetect._runtime.pairing import paired
from gnuradio.gfdetect._runtime.ports import Ports
from gnuradio.gfdetect._runtime.report_stream import ReportReader, device_ports

from gfdetect import Cell
from gfdetect.evaluation.error_count import ErrorCount
from gfdetect.stream import UNSOLVED, Array


class error_rate(Block):
    """Counts the detector's wrong decisions against the truth. Unsolved frames are left out.

    In: the activities; the truth, N zeros and ones a frame.
    Out, after each frame, on three ports that may stay unconnected: the error rate, the share of
    active devices missed, and the share of idle devices reported, all since the last `reset`.

    label: starts the line printed when the graph stops. summary: whether to print that line.
    """

    def __init__(self, cell: Cell, *, label: str = "", summary: bool = True) -> None:
        super().__init__("Error Rate")
        check_cell(cell)
        self.reset()
        self._heading, self._summary = f"{label}: " if label else "", summary
        self._reports, self._truths = Mailbox(), Mailbox()
        self.add_intake(lambda: (ReportReader(cell),), self._reports)
        self.add_intake(lambda: (_TruthReader(cell),), self._truths)
        rates = Ports(np.float32, 3, split=True)
        self.add_outlet(rates, self._rates, self._reports, self._truths, at_stop=self._print)
        self.assemble(optional_outlets=3)

    def count(self) -> ErrorCount:
        """Return the totals and rates so far."""
        return self._count

    def reset(self, _conditions: object = None) -> None:
        """Count from zero again. GRC passes the variables whose change should cause that."""
        self._count, self._unsolved = ErrorCount(), 0

    def _rates(self) -> Iterator[Packet | None]:
        for pair in paired(self._reports, self._truths):
            if pair is None:
                yield None
                continue
            detection, count = pair[0].detection, self._count
            if detection.flags & UNSOLVED:
                self._unsolved += 1
            else:
                count.add(detection.active, pair[1].sent)
            yield Packet(np.array([[count.error_rate, count.missed_rate, count.false_alarm_rate]]))

    def _print(self) -> None:
        if self._summary:
            unsolved = f"; {self._unsolved} more frames were not solved" if self._unsolved else ""
            print(f"{self._heading}{self._count}{unsolved}\n", end="", flush=True)


@dataclass(frozen=True)
class _Truth:
    index: int
    sent: Array


class _TruthReader(Reader):
    def __init__(self, cell: Cell) -> None:
        self.ports = device_ports(cell)
        self.most_rows = self.ports.buffer_items
        self._next = 0

    def read(self, rows: Array, tags: Tags) -> list[_Truth]:
        first, self._next = self._next, self._next + len(rows)
        return [_Truth(index, row) for index, row in enumerate(rows, first)]
