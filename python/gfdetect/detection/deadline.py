"""When a solver must give its best answer so far."""

import math
import threading
import time


class Deadline:
    """Passes after `seconds`, if given, or once `interrupted` is set."""

    def __init__(
        self, seconds: float | None = None, interrupted: threading.Event | None = None
    ) -> None:
        self._end = math.inf if seconds is None else time.perf_counter() + seconds
        self._interrupted = interrupted
        self.cut_short = False

    @property
    def passed(self) -> bool:
        """Ask only before work that would be left undone: `cut_short` remembers a yes."""
        interrupted = self._interrupted is not None and self._interrupted.is_set()
        self.cut_short = interrupted or time.perf_counter() > self._end
        return self.cut_short
