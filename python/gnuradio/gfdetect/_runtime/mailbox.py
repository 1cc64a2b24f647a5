"""The queue between the two halves of a block."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

# No block's thread waits longer than this before the scheduler may stop it.
WAIT_SECONDS = 0.05


class Mailbox:
    """`put` never waits: the sender holds back by asking `has_room` before it makes more."""

    def __init__(self, capacity: float = 1) -> None:
        self.closed = False
        self._capacity = capacity
        self._items: deque[Any] = deque()
        self._changed = threading.Condition()

    def start(self) -> None:
        """Both halves call this as the graph starts. Only an ended stream starts afresh."""
        with self._changed:
            if self.closed:
                self._items.clear()
                self.closed = False

    def close(self) -> None:
        """Either half calls this as it ends. What was put can still be taken."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def has_room(self) -> bool:
        """Wait a little for room."""
        with self._changed:
            return self._changed.wait_for(lambda: self.closed or self._room(), WAIT_SECONDS)

    def put(self, items: Iterable[Any]) -> None:
        items = list(items)
        if items:
            with self._changed:
                self._items.extend(items)
                self._changed.notify_all()

    def __iter__(self) -> Iterator[Any]:
        """Yield the items until the end, and None before each wait for more."""
        while True:
            with self._changed:
                item = self._take()
                if item is None and self._drained():
                    return
            yield item
            if item is None:
                with self._changed:
                    self._changed.wait_for(lambda: self._ready() or self._drained(), WAIT_SECONDS)

    def _room(self) -> bool:
        return len(self._items) < self._capacity

    def _ready(self) -> bool:
        return bool(self._items)

    def _drained(self) -> bool:
        return self.closed and not self._items

    def _take(self) -> Any:
        if not self._items:
            return None
        if len(self._items) == self._capacity:
            self._changed.notify_all()
        return self._items.popleft()
