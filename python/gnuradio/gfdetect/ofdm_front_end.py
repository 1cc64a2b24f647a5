"""The OFDM Front End block."""

from gnuradio.gfdetect._runtime.block import Block, check_cell
from gnuradio.gfdetect._runtime.mailbox import Mailbox
from gnuradio.gfdetect._runtime.matrix_stream import symbol_packet, symbol_ports
from gnuradio.gfdetect._runtime.outlet import packed
from gnuradio.gfdetect._runtime.sample_stream import front_end_stages

from gfdetect import Cell


class ofdm_front_end(Block):
    """Finds each pilot symbol, removes its prefix and takes it to the cell's subcarriers.

    In: samples, as one port of M-vectors, or as M ports if not `vector`.
    Out: for each symbol, M vectors of L subcarriers.

    frame_tag: the key of the tags that mark where prefixes start; if empty, the cell's timing.
    sample_rate: turns rx_time tags into lost samples; None takes it from the rx_rate tags.
    """

    def __init__(
        self,
        cell: Cell,
        antennas: int,
        *,
        vector: bool = True,
        frame_tag: str = "",
        sample_rate: float | None = None,
    ) -> None:
        super().__init__("OFDM Front End")
        check_cell(cell)
        symbols = Mailbox()
        self.add_intake(
            lambda: front_end_stages(cell, antennas, vector, frame_tag, sample_rate), symbols
        )
        self.add_outlet(symbol_ports(cell, antennas), packed(symbols, symbol_packet), symbols)
        self.assemble()
