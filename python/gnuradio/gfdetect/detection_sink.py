"""The Detection Sink block."""

import os
from collections.abc import Iterable

from gnuradio.gfdetect._runtime.block import Block, check_cell
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.report_stream import ReportReader
from gnuradio.gfdetect.recording_source import SOURCES

from gfdetect import Cell
from gfdetect.errors import check_choice
from gfdetect.reports import FORMATS, Writer, as_record, open_writer
from gfdetect.stream import Report


class detection_sink(Block):
    """Writes each frame's result as `detect` does: JSON Lines, CSV or SigMF annotations.

    In: the activities. A slow disk holds the stream back, so nothing piles up and nothing is lost.

    path: empty for standard output. format: "jsonl", "csv" or "sigmf"; None goes by the extension.
    """

    def __init__(
        self, cell: Cell, path: str | os.PathLike[str] = "", *, format: str | None = None
    ) -> None:
        super().__init__("Detection Sink")
        check_cell(cell)
        if format:
            check_choice("result format", format, FORMATS)
        self.add_intake(lambda: (ReportReader(cell),), _Results(cell, path, format))
        self.assemble()


class _Results(Mailbox):
    """Opens its file as the graph starts, when all the sources exist and their files are known."""

    def __init__(self, cell: Cell, path: str | os.PathLike[str], format: str | None) -> None:
        super().__init__()
        self._cell, self._path, self._format = cell, path, format
        self._writer: Writer | None = None

    def start(self) -> None:
        super().start()
        if self._writer is None:
            recordings = [source.recording for source in SOURCES]
            inputs = [*self._cell.source_files, *(f for each in recordings for f in each.files)]
            self._writer = open_writer(
                None if self._path in ("", "-") else self._path,
                self._format,
                inputs,
                recording=recordings[0] if len(recordings) == 1 else None,
                span=self._cell.symbol_length,
            )

    def put(self, items: Iterable[Report]) -> None:
        assert self._writer is not None
        for report in items:
            self._writer.write(as_record(report))

    def close(self) -> None:
        super().close()
        if self._writer is not None:
            self._writer.close()
            self._writer = None
