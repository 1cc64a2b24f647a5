"""Runs a detector on worker threads, keeping the frames in order."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from threadpoolctl import threadpool_limits

from gfdetect.detection import Detector
from gfdetect.errors import check_choice, check_integer
from gfdetect.latency import Latencies
from gfdetect.limits import MAX_WORKERS
from gfdetect.stream import UNSOLVED, Detection, Flag, Frame, Report

OVERLOAD_CHOICES = ("hold", "drop")
_FRAMES_PER_WORKER = 3  # enough that no worker waits while the feeding thread wakes


class DetectorPool:
    """Takes frames from one thread and returns their reports in the same order.

    When the workers' queue is full, `overload="hold"` makes `submit` wait, and "drop" reports the
    frame unsolved. BLAS keeps to one thread until `close`.
    """

    def __init__(self, detector: Detector, workers: int = 1, overload: str = "hold") -> None:
        self.detector = detector
        self.dropped = 0
        workers = check_integer("workers", workers, 1, MAX_WORKERS)
        self._drops = check_choice("overload choice", overload, OVERLOAD_CHOICES) == "drop"
        self._capacity = _FRAMES_PER_WORKER * workers
        self._running: deque[Future[Report] | Report] = deque()
        self._finished: list[Report] = []
        self._latencies = Latencies()
        detector.warm_up()
        self._blas_limit = threadpool_limits(1, "blas")
        self._executor = ThreadPoolExecutor(workers, "gfdetect")

    @property
    def pending(self) -> int:
        """How many submitted frames `collect` has not yet returned."""
        return len(self._running) + len(self._finished)

    def submit(self, frame: Frame) -> None:
        arrival = time.perf_counter()
        self._retire_finished()
        if self._drops and self._queued() >= self._capacity:
            self.dropped += 1
            dropped = Detection.unsolved(self.detector.cell.devices, frame.flags | Flag.DROPPED)
            self._running.append(Report(frame.index, frame.sample, dropped))
            return
        allowed = 0 if self.detector.awaits_results else self._capacity - 1
        while self._queued() > allowed:
            self._retire_oldest()
        job = self.detector.prepare(frame)
        self._running.append(self._executor.submit(_report, job, frame, arrival))

    def collect(self, wait: bool = False) -> list[Report]:
        """Return the reports that are ready, or with `wait` all that are pending."""
        self._retire_finished()
        while wait and self._running:
            self._retire_oldest()
        reports, self._finished = self._finished, []
        return reports

    def latency_summary(self) -> str:
        return f"{self._latencies}" + (f"; {self.dropped} frames dropped" if self._drops else "")

    def close(self) -> None:
        """Abandon the pending frames and free the workers."""
        if self._running:
            self.detector.interrupt()
        self._executor.shutdown(cancel_futures=True)
        self._running.clear()
        self._blas_limit.restore_original_limits()

    def _queued(self) -> int:
        return sum(isinstance(item, Future) for item in self._running)

    def _retire_finished(self) -> None:
        while self._running and (isinstance(item := self._running[0], Report) or item.done()):
            self._retire_oldest()

    def _retire_oldest(self) -> None:
        item = self._running[0]
        report = item if isinstance(item, Report) else item.result()
        self._running.popleft()
        if not report.detection.flags & UNSOLVED:
            self._latencies.add(report.latency)
        if isinstance(item, Future):
            self.detector.absorb(report.detection)
        self._finished.append(report)


def _report(job: Callable[[], Detection], frame: Frame, arrival: float) -> Report:
    detection = job()
    if frame.flags:
        detection = replace(detection, flags=detection.flags | frame.flags)
    latency = time.perf_counter() - arrival
    return Report(frame.index, frame.sample, detection, latency, frame.received)
