# SPDX-License-Identifier: GPL-3.0-or-later
"""Multi-user MIMO-OTFS for GNU Radio: the blocks are here, and arrays are in `phy`."""

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING, NoReturn

if not find_spec("numpy"):
    raise ImportError("gr-otfs needs NumPy: without GNU Radio, install gr-otfs[standalone]")

from . import _build, phy
from .needs import HAS_GNURADIO, require_gnuradio

if HAS_GNURADIO:
    from ._blocks import demapper, estimate_from_pmt, mapper, modulator
    from .blocks.modem import demodulator, pilot_inserter
    from .blocks.packets import (
        packet_receiver,
        packet_sink,
        packet_source,
        packet_transmitter,
        synchroniser,
    )
    from .blocks.propagation import channel
    from .blocks.ready_made import receiver, transmitter
    from .blocks.reception import detector, estimator
    from .blocks.scoring import error_rate
    from .blocks.virtual_radio import virtual_radio
    from .channels.sounder import channel_sink
    from .display import live_view
    from .radio import (
        apply_calibration,
        usrp_array_source,
        usrp_base_station,
        usrp_locked_user,
        usrp_user_sink,
    )
    from .recordings import recording_sink, recording_source

__version__ = _build.VERSION
__all__ = [
    "apply_calibration",
    "channel",
    "channel_sink",
    "demapper",
    "demodulator",
    "detector",
    "error_rate",
    "estimate_from_pmt",
    "estimator",
    "live_view",
    "mapper",
    "modulator",
    "packet_receiver",
    "packet_sink",
    "packet_source",
    "packet_transmitter",
    "phy",
    "pilot_inserter",
    "receiver",
    "recording_sink",
    "recording_source",
    "synchroniser",
    "transmitter",
    "usrp_array_source",
    "usrp_base_station",
    "usrp_locked_user",
    "usrp_user_sink",
    "virtual_radio",
]

if not HAS_GNURADIO and not TYPE_CHECKING:

    def __getattr__(name: str) -> NoReturn:
        if name in __all__:
            require_gnuradio(f"otfs.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# Libraries that came with this install, such as sigmf, are searched last.
if _build.SITE.is_dir() and str(_build.SITE) not in sys.path:
    sys.path.append(str(_build.SITE))
