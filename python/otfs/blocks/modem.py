# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks between symbols, grids and samples that take settings besides the frame."""

from .. import _blocks, phy
from ..phy.math import checks

DOMAINS = ("cells", "grid")


class pilot_inserter(_blocks.pilot_inserter):
    """Lays one user's pilot and data symbols out on the delay-Doppler grid. Users count from 0."""

    def __init__(self, frame: phy.Frame, user: int = 0) -> None:
        super().__init__(frame, checks.whole("user", user))


class demodulator(_blocks.demodulator):
    """Turns each antenna's samples into (doppler_bins, delay_bins) items, row by row.

    domain: "cells" is time-frequency, which the estimator and the detector take. "grid" is
    delay-Doppler, the exact inverse of the modulator.
    """

    def __init__(self, frame: phy.Frame, antennas: int = 1, domain: str = "cells") -> None:
        grid = checks.choice("domain", domain, DOMAINS) == "grid"
        super().__init__(frame, checks.whole("antennas", antennas), grid)
