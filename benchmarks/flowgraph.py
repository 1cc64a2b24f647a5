"""Frames per second of the recorded-file flowgraph, wired as in examples/recorded_file.grc."""

import tempfile
import time
from pathlib import Path

from gnuradio import gfdetect, gr


def frames_per_second(
    recording: Path, cell: gfdetect.Cell, workers: int = 1, *, one_block: bool = False
) -> float:
    """Time the graph from start to end. `one_block` puts the Receiver in place of the stages."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results.jsonl")
        seconds = run(recording, cell, results, workers, one_block=one_block)
        return len(results.read_bytes().splitlines()) / seconds


def run(
    recording: Path,
    cell: gfdetect.Cell,
    results: Path,
    workers: int = 1,
    *,
    one_block: bool = False,
) -> float:
    """Write the recording's detections to `results`, and return the seconds that it took."""
    source = gfdetect.recording_source(recording)
    antennas = source.recording.antennas
    if one_block:
        stages = [gfdetect.receiver(cell, antennas, workers=workers, summary=False)]
    else:
        stages = [
            gfdetect.ofdm_front_end(cell, antennas),
            gfdetect.covariance_accumulator(cell, antennas),
            gfdetect.activity_detector(cell, workers=workers, summary=False),
        ]
    graph = gr.top_block()
    graph.connect(source, *stages, gfdetect.detection_sink(cell, results))
    start = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - start
    gfdetect.raise_failure()
    return seconds
