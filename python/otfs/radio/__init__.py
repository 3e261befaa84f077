# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs and their virtual stand-in, and calibration. docs/radios.md is the guide."""

from ..needs import require_gnuradio

require_gnuradio(__name__)

from .array_source import usrp_array_source
from .base_station import usrp_base_station
from .calibration import Calibration, apply_calibration
from .locked_user import usrp_locked_user
from .user_sink import usrp_user_sink

__all__ = [
    "Calibration",
    "apply_calibration",
    "usrp_array_source",
    "usrp_base_station",
    "usrp_locked_user",
    "usrp_user_sink",
]
