# SPDX-License-Identifier: GPL-3.0-or-later
"""The main job: the multi-user uplink through a flowgraph, scored beside perfect CSI."""

from ..needs import require_gnuradio

require_gnuradio(__name__)

from .uplink import Outcome, Settings, Uplink

__all__ = ["Outcome", "Settings", "Uplink"]
