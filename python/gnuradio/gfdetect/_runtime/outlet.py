"""The half of a block that writes a stream."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gnuradio.gr as gr
import pmt
from gnuradio.gfdetect._runtime.intake import WORK_DONE
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.ports import Ports

from gfdetect.stream import Array

_MOST_SECONDS_PER_CALL = 0.02


@dataclass(frozen=True)
class Packet:
    """Rows to write, their tags as (row, key, value), and what makes a message to go with them."""

    rows: Array
    tags: Sequence[tuple[int, Any, Any]] = ()
    message: Callable[[], Any] | None = None


class Outlet(gr.sync_block):
    """Writes what `packets()` yields, and ends the stream when that ends.

    None among the packets says that the next one may take a wait. `mailboxes` start and close with
    this block, and `at_stop` runs whenever it stops.
    """

    def __init__(
        self,
        name: str,
        ports: Ports,
        packets: Callable[[], Iterator[Packet | None]],
        fail: Callable[[Exception], None],
        mailboxes: Sequence[Mailbox],
        at_stop: Callable[[], None] | None,
        message_port: str | None,
    ) -> None:
        super().__init__(name, None, ports.signature)
        for port in range(len(ports.signature)):  # the form for all ports logs to standard output
            self.set_min_output_buffer(port, ports.buffer_items)
        self.set_blkd_input_timer_value(1)  # ms that the scheduler rests after an empty call
        self._split, self._make_packets, self._fail = ports.split, packets, fail
        self._mailboxes, self._at_stop = mailboxes, at_stop
        self._packets: Iterator[Packet | None] | None = None
        self._packet: Packet | None = None
        self._written = 0  # rows of that packet
        self._message_port = pmt.intern(message_port) if message_port else None
        self._subscribed = False
        if message_port:
            self.message_port_register_out(self._message_port)

    def start(self) -> bool:
        self._packet = (
            None  # after lock and unlock the buffers are empty, and half a packet is junk
        )
        try:
            for mailbox in self._mailboxes:
                mailbox.start()
            if self._message_port is not None:
                self._subscribed = not pmt.is_null(self.message_subscribers(self._message_port))
            self._packets = self._packets or self._make_packets()
        except Exception as error:
            self._fail(error)
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        room, count, pauses = len(output_items[0]), 0, 0
        deadline = time.perf_counter() + _MOST_SECONDS_PER_CALL
        try:
            while self._packets and count < room and time.perf_counter() < deadline:
                if self._packet is None:
                    self._packet, self._written = next(self._packets), 0
                if self._packet is not None:
                    count += self._write(self._packet, output_items, count)
                elif count or (pauses := pauses + 1) > 1:
                    break
        except StopIteration:
            self._packets = None
        except Exception as error:
            self._fail(error)
            self._packets = self._packet = None
        return count if count or self._packets else WORK_DONE

    def _write(self, packet: Packet, outputs: list[Array], at: int) -> int:
        first = self._written
        rows = packet.rows[first : first + len(outputs[0]) - at]
        self._written += len(rows)
        for port, columns in zip(outputs, rows.T if self._split else [rows], strict=True):
            target = port[at : at + len(rows)]
            target[...] = columns.reshape(target.shape)
        for row, key, value in packet.tags:
            if first <= row < self._written:
                offset = self.nitems_written(0) + at + row - first
                for index in range(len(outputs)):
                    self.add_item_tag(index, offset, key, value)
        if self._written == len(packet.rows):
            self._packet = None
            if self._subscribed and packet.message:
                self.message_port_pub(self._message_port, packet.message())
        return len(rows)

    def stop(self) -> bool:
        try:
            if self.detail().done():
                for mailbox in self._mailboxes:
                    mailbox.close()
            if self._at_stop:
                self._at_stop()
        except Exception as error:
            self._fail(error)
        return True


def packed(
    mailbox: Mailbox, pack: Callable[[Any], Packet]
) -> Callable[[], Iterator[Packet | None]]:
    """Return the `packets` of an outlet that writes each of a mailbox's items."""
    return lambda: (None if item is None else pack(item) for item in mailbox)
