# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in SigMF, and raw sample files. docs/recordings.md is the guide."""

from ..needs import HAS_GNURADIO
from .recording import Recording

if HAS_GNURADIO:
    from .sink import recording_sink
    from .source import recording_source
else:  # asking for a block then says what it needs
    from .. import __getattr__  # type: ignore[attr-defined]  # noqa: F401

__all__ = ["Recording", "recording_sink", "recording_source"]
