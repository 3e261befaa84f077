# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view as a block."""

from gnuradio import gr

from .. import _blocks, phy
from ..blocks.ports import connect_own_port, connect_ports, signature
from ..phy.math import checks
from .screen import require_application


class live_view(gr.hier_block2):
    """Shows each user's paths, angles and constellation, and its SNR, EVM and packet loss.

    The inputs are the users' equalised symbols, from a receiver or a packet receiver with
    symbols=True, or from a detector. Connect message port "frames" to the packet receiver's, for
    the packet loss. `widget` is the QWidget to show; a QApplication must exist already.

    Every frame counts in the curves. Pictures are of the latest frame, and as many are dropped as
    it takes to keep the drawing within a twentieth of one core.

    update_s: the time between points of the curves, and the least between pictures.
    history_s: how far back the curves go.
    """

    def __init__(self, frame: phy.Frame, update_s: float = 0.2, history_s: float = 30.0) -> None:
        tap = _blocks.view_tap(frame)
        update_s = checks.number("update_s", update_s, 0.02, 10)
        history_s = checks.number("history_s", history_s, 1, 86400)
        require_application()
        from .window import Window

        super().__init__(
            "otfs_live_view", signature([gr.sizeof_gr_complex] * frame.users), signature([])
        )
        connect_ports(self, self, tap, frame.users)
        self.message_port_register_hier_in("frames")
        connect_own_port(self, tap, "frames")
        self.widget = Window(frame, tap, update_s, history_s)
