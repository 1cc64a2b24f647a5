"""A mailbox that takes frames and gives their reports."""

import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from gnuradio.gfdetect._runtime.mailbox import Mailbox

from gfdetect.detection import Detector
from gfdetect.pool import DetectorPool
from gfdetect.stream import Frame, Report

# The scheduler brings frames in bursts, and a burst that clears within this time is no overload.
_PATIENCE_SECONDS = 0.05
_MOST_WAITING = 256  # frames, under "drop"
_MOST_REPORTS = 64


class SolvingMailbox(Mailbox):
    """Feeds a DetectorPool from whichever half of the block is awake, without waiting in it."""

    def __init__(self, detector: Detector, workers: int, overload: str) -> None:
        self._drops = overload == "drop"
        super().__init__(_MOST_WAITING if self._drops else 1)
        self._make_pool = lambda: DetectorPool(detector, workers, overload, on_ready=self._wake)
        # A first pool checks the arguments and compiles the solver, long before any sample.
        self.pool = self._make_pool()
        self.pool.close()
        self._solving = False
        self._reports: deque[Report] = deque()

    def start(self) -> None:
        with self._changed:
            if self.closed:
                self._reports.clear()
            super().start()
            if not self._solving:
                self.pool, self._solving = self._make_pool(), True

    def pause(self) -> None:
        """Free the workers, abandoning the frames that they have not finished."""
        with self._changed:
            self._solving = False
        self.pool.close()

    def put(self, items: Iterable[Frame]) -> None:
        arrival = time.perf_counter()
        with self._changed:
            self._items.extend((frame, arrival) for frame in items)
            self._feed()

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _feed(self) -> None:
        if not self._solving:
            return
        overdue = time.perf_counter() - _PATIENCE_SECONDS
        while self._items and len(self._reports) < _MOST_REPORTS:
            frame, arrival = self._items[0]
            crowded = arrival < overdue or len(self._items) >= _MOST_WAITING
            if self.pool.full and not (self._drops and crowded):
                break
            # A frame that is held back has not arrived yet, any more than those in the buffers.
            self.pool.submit(frame, arrival if self._drops else None)
            self._items.popleft()
            self._changed.notify_all()
        self._reports.extend(self.pool.collect())

    def _room(self) -> bool:
        self._feed()
        return super()._room()

    def _ready(self) -> bool:
        self._feed()
        return bool(self._reports)

    def _drained(self) -> bool:
        return super()._drained() and not self.pool.pending and not self._reports

    def _take(self) -> Any:
        return self._reports.popleft() if self._ready() else None
