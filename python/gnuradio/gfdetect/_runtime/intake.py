"""The half of a block that reads a stream."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import gnuradio.gr as gr
import numpy as np
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.ports import Ports

from gfdetect.stream import Array

WORK_DONE = -1
Tags = Callable[[Any], list[tuple[int, Any]]]  # a key's tags in this call, as (row, value)


class Stage(Protocol):
    """A step of the library, such as FrontEnd or Accumulator."""

    def push(self, item: Any) -> Iterable[Any]: ...

    def finish(self) -> Iterable[Any]: ...


class Reader(ABC):
    """Makes the library's objects out of rows and tags, however the scheduler cuts them."""

    ports: Ports
    most_rows: int

    @abstractmethod
    def read(self, rows: Array, tags: Tags) -> Iterable[Any]: ...

    def finish(self) -> None:  # noqa: B027
        """Hear that the stream has ended. Only a reader that holds rows back cares."""


class Intake(gr.sync_block):
    """Passes a stream through a reader and `stages` into `mailbox`, and flushes them at its end.

    `make` returns a fresh (reader, *stages): once now, and again if an ended graph is rerun.
    """

    def __init__(
        self,
        name: str,
        make: Callable[[], tuple[Any, ...]],
        mailbox: Mailbox,
        fail: Callable[[Exception], None],
    ) -> None:
        self._make, self._mailbox, self._fail = make, mailbox, fail
        self._begin()
        self.ports = self._reader.ports
        super().__init__(name, self.ports.signature, None)
        # Declaring a decimation is the one way to get a large buffer from a stock block upstream.
        self.set_relative_rate(1, max(self.ports.buffer_items // 2 - 1, 1))

    def _begin(self) -> None:
        reader, *stages = self._make()
        self._reader: Reader = reader
        self._stages: list[Stage] = stages
        self._ended = False

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        try:
            if self._ended:
                self._begin()
            self._mailbox.start()
        except Exception as error:
            self._give_up(error)
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        try:
            if not self._mailbox.has_room():
                return 0
            if self._mailbox.closed:
                return WORK_DONE
            count = min(len(input_items[0]), self._reader.most_rows)
            if self.ports.split:
                rows = np.stack([port[:count] for port in input_items], axis=1)
            else:  # the scheduler will write over its buffer
                rows = input_items[0][:count].reshape(count, -1).copy()
            first = self.nitems_read(0)

            def tags(key: Any) -> list[tuple[int, Any]]:
                found = self.get_tags_in_range(0, first, first + count, key)
                return sorted(((tag.offset - first, tag.value) for tag in found), key=_row)

            items = self._reader.read(rows, tags)
            for stage in self._stages:
                items = [made for item in items for made in stage.push(item)]
            self._mailbox.put(items)
            return count
        except Exception as error:
            self._give_up(error)
            return WORK_DONE

    def stop(self) -> bool:
        self._ended = self.detail().done()  # otherwise the graph was stopped, and may resume
        if self._ended and not self._mailbox.closed:
            try:
                self._flush()
            except Exception as error:
                self._give_up(error)
        return True

    def _flush(self) -> None:
        self._reader.finish()
        items: list[Any] = []
        for stage in self._stages:
            items = [made for item in items for made in stage.push(item)] + list(stage.finish())
        self._mailbox.put(items)
        self._mailbox.close()

    def _give_up(self, error: Exception) -> None:
        self._fail(error)
        self._mailbox.close()


def _row(tag: tuple[int, Any]) -> int:
    return tag[0]
