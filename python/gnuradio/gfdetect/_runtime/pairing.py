"""Joins reports with another stream's frames."""

from collections.abc import Iterator
from typing import Any

from gnuradio.gfdetect._runtime.mailbox import Mailbox

from gfdetect.stream import Report


def paired(reports: Mailbox, others: Mailbox) -> Iterator[tuple[Report, Any] | None]:
    """Yield each report with the item whose `index` is its frame, and None before each wait."""
    supply, other = iter(others), None
    for report in reports:
        while report is not None and (other is None or other.index < report.frame):
            try:
                other = next(supply)
            except StopIteration:
                return
            if other is None:
                yield None
        if report is None:
            yield None
        elif other is not None and other.index == report.frame:
            yield report, other
