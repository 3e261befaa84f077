# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether this install has GNU Radio. `phy` and studies work without it."""

from importlib.util import find_spec

from . import _build

HAS_GNURADIO = bool(_build.GNURADIO) and find_spec("gnuradio.gr") is not None


def require_gnuradio(subject: str) -> None:
    """Raise ImportError in a standalone install, with one line that names the subject."""
    if not HAS_GNURADIO:
        raise ImportError(
            f"{subject} needs GNU Radio, which this install of gr-otfs lacks: "
            "install gr-otfs in a Python that has GNU Radio 3.10 (docs/install.md)"
        )
