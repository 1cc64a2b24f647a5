"""What the Activity Detector and the Receiver share."""

import sys
from collections.abc import Callable
from typing import Any

from gnuradio.gfdetect._runtime.block import Block
from gnuradio.gfdetect._runtime.outlet import Packet, packed
from gnuradio.gfdetect._runtime.report_stream import device_ports, report_packet
from gnuradio.gfdetect._runtime.solving_mailbox import SolvingMailbox

from gfdetect.detection import Detector
from gfdetect.stream import UNSOLVED, Report


class DetectingBlock(Block):
    """Solves the frames that `make_stages` give, and sends out activities and messages."""

    def __init__(
        self,
        label: str,
        make_stages: Callable[[], tuple[Any, ...]],
        detector: Detector,
        workers: int,
        overload: str,
        summary: bool,
    ) -> None:
        super().__init__(label)
        self._last_threshold = 0.0
        self._detector, self._summary = detector, summary
        self._mailbox = SolvingMailbox(detector, workers, overload)
        self.add_intake(make_stages, self._mailbox)
        self.add_outlet(
            device_ports(detector.cell),
            packed(self._mailbox, self._pack),
            self._mailbox,
            at_stop=self._pause,
            message_port="detections",
        )
        self.assemble(optional_outlets=1)

    def set_threshold(self, threshold: float | None) -> None:
        """Change the threshold for the frames to come. None returns to the derived one."""
        self._detector.threshold = threshold

    def set_algorithm(self, algorithm: str) -> None:
        """Change the algorithm for the frames to come."""
        self._detector.algorithm = algorithm

    def threshold(self) -> float:
        """Return the threshold that the last solved frame was decided by."""
        return self._last_threshold

    def dropped(self) -> int:
        """Return how many frames were dropped under overload since the graph started."""
        return self._mailbox.pool.dropped

    def latency_summary(self) -> str:
        """Return the median and 99th-percentile time from a frame's arrival to its result."""
        return self._mailbox.pool.latency_summary()

    def _pack(self, report: Report) -> Packet:
        if not report.detection.flags & UNSOLVED:
            self._last_threshold = report.detection.threshold
        return report_packet(self._detector.cell, report)

    def _pause(self) -> None:
        self._mailbox.pause()
        if self._summary:
            name = f"{self._label} ({self._detector.algorithm})"
            sys.stderr.write(f"{name}: {self.latency_summary()}\n")
