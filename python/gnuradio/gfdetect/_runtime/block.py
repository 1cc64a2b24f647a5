"""The base of every block."""

import inspect
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gnuradio.blocks as blocks
import gnuradio.gr as gr
from gnuradio.gfdetect._runtime import failure
from gnuradio.gfdetect._runtime.intake import Intake
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.outlet import Outlet, Packet
from gnuradio.gfdetect._runtime.ports import Ports
from threadpoolctl import threadpool_limits

from gfdetect import Cell, InputError

_kept_for_good: set["Block"] = set()


class Block(gr.hier_block2):
    """Gathers intakes and outlets, in the order of the ports; `assemble` then makes the block."""

    def __init__(self, label: str) -> None:
        # BLAS's threads would fight the scheduler's. Not in `start`: threadpoolctl 3.8 obeys only
        # the first thread that asks.
        threadpool_limits(1, "blas")
        self._label = label
        self._intakes: list[Intake] = []
        self._outlets: list[tuple[Outlet, Ports, str | None]] = []
        self._graph: Callable[[], gr.top_block | None] = lambda: None

    def add_intake(self, make: Callable[[], tuple[Any, ...]], mailbox: Mailbox) -> None:
        self._intakes.append(Intake(f"{self._label} in", make, mailbox, self._fail))

    def add_outlet(
        self,
        ports: Ports,
        packets: Callable[[], Iterator[Packet | None]],
        *mailboxes: Mailbox,
        at_stop: Callable[[], None] | None = None,
        message_port: str | None = None,
    ) -> None:
        name = f"{self._label} out"
        outlet = Outlet(name, ports, packets, self._fail, mailboxes, at_stop, message_port)
        self._outlets.append((outlet, ports, message_port))

    def assemble(self, optional_outlets: int = 0) -> None:
        """Wire the halves to the block's ports. The last `optional_outlets` are optional."""
        inputs = [end for intake in self._intakes for end in _ends(intake, intake.ports)]
        outputs = [end for outlet, ports, _ in self._outlets for end in _ends(outlet, ports)]
        gr.hier_block2.__init__(self, self._label, _signature(inputs), _signature(outputs))
        for index, (end, _) in enumerate(inputs):
            self.connect((self, index), end)
        for index, (end, size) in enumerate(outputs):
            self.connect(end, (self, index))
            if index >= len(outputs) - optional_outlets:
                self.connect(end, blocks.null_sink(size))
        for outlet, _, port in self._outlets:
            if port:
                self.message_port_register_hier_out(port)
                self.msg_connect(outlet, port, self, port)
        _kept_for_good.add(self)

    def to_basic_block(self) -> Any:
        """Tie this block's life to the graph that is connecting it.

        GNU Radio holds no reference to a Python block, and crashes if the last one goes. Inside a
        user's hierarchical block, which may go the same way, this block stays for good.
        """
        caller = inspect.currentframe()
        for _ in range(2):  # `connect` itself, or a comprehension in it
            caller = caller and caller.f_back
            graph = caller and caller.f_locals.get("self")
            if isinstance(graph, gr.top_block):
                vars(graph).setdefault("_gfdetect_blocks", set()).add(self)
                self._graph = weakref.ref(graph)
                _kept_for_good.discard(self)
        return self._impl.to_basic_block()

    def set_processor_affinity(self, cores: Sequence[int]) -> None:
        """GNU Radio's own method recurses without end in a block that has a message port."""
        halves: list[gr.sync_block] = [*self._intakes, *(entry[0] for entry in self._outlets)]
        for half in halves:
            half.set_processor_affinity(cores)

    def _fail(self, error: Exception) -> None:
        # What a source sent before it failed is still to be reported, however long that takes.
        failure.record(self._label, error, self._graph() if self._intakes else None)


def check_cell(cell: object) -> Cell:
    if not isinstance(cell, Cell):
        raise InputError(
            f"cell must be a Cell, not {cell!r}: use gfdetect.Cell.load(path), "
            "or in GRC the ID of a Cell block"
        )
    return cell


def _ends(half: Any, ports: Ports) -> list[tuple[tuple[Any, int], int]]:
    return [((half, index), item.itemsize) for index, item in enumerate(ports.signature)]


def _signature(ends: Sequence[tuple[Any, int]]) -> gr.io_signature:
    return gr.io_signature.makev(len(ends), len(ends), [size for _, size in ends] or [0])
