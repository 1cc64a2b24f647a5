"""The Recording Source block."""

import os
import weakref
from collections.abc import Iterable

from gnuradio.gfdetect._runtime.block import Block
from gnuradio.gfdetect._runtime.sample_stream import sample_packets, sample_ports

from gfdetect.recordings import open_recording

FilePath = str | os.PathLike[str]

# A Detection Sink must not write over what any of these reads.
SOURCES: "weakref.WeakSet[recording_source]" = weakref.WeakSet()


class recording_source(Block):
    """Plays a recording once, in any format that `detect` reads.

    Out: samples, as one port of M-vectors or as M ports. A `lost_samples` tag gives the number of
    samples missing before its own.

    The other arguments go to gfdetect.recordings.open_recording, whose result is `recording`.
    """

    def __init__(
        self,
        paths: FilePath | Iterable[FilePath],
        antennas: int | None = None,
        *,
        vector: bool = True,
        format: str | None = None,
        layout: str = "interleaved",
        name: str | None = None,
    ) -> None:
        super().__init__("Recording Source")
        self.recording = recording = open_recording(
            paths, format=format or None, antennas=antennas, layout=layout, name=name or None
        )
        ports = sample_ports(recording.antennas, vector)
        self.add_outlet(ports, lambda: sample_packets(recording.chunks()))
        self.assemble()
        SOURCES.add(self)
