"""Turns a failure inside a block into a message and a non-zero exit.

GNU Radio hangs on an exception in a block's thread, and a script that grcc generated has no place
to look for one. So the failure is printed at once and kept, and sets the status at exit.
"""

import atexit
import contextlib
import os
import sys
import threading
import traceback
import warnings
from types import TracebackType
from typing import Any

import gnuradio.gr as gr

from gfdetect.errors import InputError, InputWarning

_GRACE_SECONDS = 2.0
_failures: list[Exception] = []
_timers: list[threading.Timer] = []
_usual_excepthook = sys.excepthook
_usual_formatwarning = warnings.formatwarning


def record(block: str, error: Exception, graph: gr.top_block | None) -> None:
    """Report `error`, and stop `graph` once the blocks downstream have had time to finish."""
    _failures.append(error)
    if not isinstance(error, InputError | OSError):  # a fault of ours: say where it arose
        traceback.print_exception(error)
    print(f"gr-gfdetect: error: {block}: {error}", file=sys.stderr)
    if graph is not None:
        timer = threading.Timer(_GRACE_SECONDS, graph.stop)
        timer.daemon = True
        timer.start()
        _timers.append(timer)


def raise_failure() -> None:
    """Raise the first failure of any block since the last call, if there was one.

    Call it after `run` or `wait`. A failure that is never raised makes the process exit non-zero.
    """
    while _timers:
        _timers.pop().cancel()
    if _failures:
        first = _failures[0]
        _failures.clear()
        raise first


def _exit_if_failed() -> None:
    if _failures:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(2 if isinstance(_failures[0], InputError) else 1)  # too late for SystemExit


def _excepthook(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
    if isinstance(error, InputError) and not hasattr(sys, "ps1"):
        _failures.append(error)
        print(f"gr-gfdetect: error: {error}", file=sys.stderr)
    else:
        _usual_excepthook(kind, error, at)


def _formatwarning(message: Any, category: type[Warning], *where: Any, **more: Any) -> str:
    if issubclass(category, InputWarning):
        return f"gr-gfdetect: warning: {message}\n"
    return _usual_formatwarning(message, category, *where, **more)


atexit.register(_exit_if_failed)
sys.excepthook = _excepthook
warnings.formatwarning = _formatwarning
