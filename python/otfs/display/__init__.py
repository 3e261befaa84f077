# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view. Qt is imported only when one is made; docs/examples.md is the guide."""

from ..needs import require_gnuradio

require_gnuradio(__name__)

from .block import live_view
from .screen import exit_without_screen

__all__ = ["exit_without_screen", "live_view"]
