# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's transmitter, on arrays."""

from typing import cast

from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Complexes
from ..waveform.frame import Frame
from ..waveform.symbols import insert_pilot, map_bits


class Transmitter:
    """Turns one frame's bits, one bit an element, into samples. Users count from 0."""

    def __init__(self, frame: Frame, user: int = 0) -> None:
        self._modem = _kernels.Modem(frame)
        self.frame = frame
        self.user = checks.whole("user", user, 0, frame.users - 1)

    def grid(self, bits: ArrayLike) -> Complexes:
        """Return the (doppler_bins, delay_bins) grid of (bits_per_user,) bits, with its pilot."""
        return insert_pilot(self.frame, self.user, map_bits(self.frame, bits))

    def transmit(self, bits: ArrayLike) -> Complexes:
        """Return the complex64 (samples,) of (bits_per_user,) bits."""
        return cast(Complexes, self._modem.grid_to_samples(self.grid(bits)))
