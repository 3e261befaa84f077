# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view as a block."""

import contextlib
from typing import Any

import pmt
from gnuradio import gr

from .. import _blocks, phy
from ..blocks.lifetime import KeptBlock
from ..blocks.ports import connect_own_port, connect_ports, signature
from ..duplex.words import at_the_station
from ..phy.math import checks
from .history import History
from .screen import require_application


class live_view(gr.hier_block2):
    """Shows each user's paths, angles and constellation, and its SNR, EVM and packet loss.

    The inputs are the users' equalised symbols, from a receiver or a packet receiver with
    symbols=True, or from a detector. Connect message port "frames" to the packet receiver's, for
    the packet loss, goodput and rate, or "errors" to an error-rate sink's, for the BER in their
    place. Connect "control" to a base station's, for each user's state and corrections.
    `widget` is the QWidget to show; a QApplication must exist already.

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
        for port in ("frames", "errors"):
            self.message_port_register_hier_in(port)
            connect_own_port(self, tap, port)
        self.widget = Window(frame, tap, update_s, history_s)
        self._control = _Control(self.widget.history)
        self.message_port_register_hier_in("control")
        connect_own_port(self, self._control, "control")


class _Control(KeptBlock):
    """Keeps a base station's latest word on its users."""

    def __init__(self, history: History) -> None:
        super().__init__("otfs_view_control", None, None)
        self._history = history
        self.message_port_register_in(pmt.intern("control"))
        self.set_msg_handler(pmt.intern("control"), self.keep)

    def keep(self, message: Any) -> None:
        with contextlib.suppress(RuntimeError, TypeError, ValueError, KeyError):  # another kind
            for user, status in zip(
                self._history.users, pmt.to_python(message)["users"], strict=True
            ):
                user.control = at_the_station(status)
