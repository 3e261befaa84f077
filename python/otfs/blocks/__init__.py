# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks. Users reach each as `gnuradio.otfs.NAME`; docs/blocks.md is the guide."""

from ..needs import require_gnuradio

require_gnuradio(__name__)

from . import editor

__all__ = ["editor"]
