"""The Activity Detector block."""

from typing import Any

from gnuradio.gfdetect._runtime.block import check_cell
from gnuradio.gfdetect._runtime.detecting_block import DetectingBlock
from gnuradio.gfdetect._runtime.matrix_stream import CovarianceReader

from gfdetect import Cell
from gfdetect.detection import Detector


class activity_detector(DetectingBlock):
    """Decides from each covariance which devices are active.

    In: covariances. Out: N activities a frame, and a dictionary a frame on `detections`.

    algorithm, threshold, time_budget (seconds) and `options` are those of gfdetect.Detector.
    overload: "hold" holds the stream back; "drop" reports frames unsolved, and counts them.
    summary: print the latency to standard error when the graph stops.
    """

    def __init__(
        self,
        cell: Cell,
        algorithm: str = "fast",
        *,
        threshold: float | None = None,
        workers: int = 1,
        time_budget: float | None = None,
        overload: str = "hold",
        summary: bool = True,
        **options: Any,
    ) -> None:
        detector = Detector(
            check_cell(cell), algorithm, threshold=threshold, time_budget=time_budget, **options
        )
        super().__init__(
            "Activity Detector",
            lambda: (CovarianceReader(cell),),
            detector,
            workers,
            overload,
            summary,
        )
