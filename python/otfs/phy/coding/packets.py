# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a packet and the bits of one frame. docs/link.md defines the format."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Bits
from ..waveform.frame import Frame

CODES = ("convolutional", "none")


class Packet(NamedTuple):
    sequence: int
    payload: bytes


class PacketFormat:
    """One packet a user a frame, of up to `payload_bytes`.

    code: "convolutional" (rate 1/2, decoded from soft bits) or "none".
    """

    version: int = _kernels.LINK_VERSION

    def __init__(self, frame: Frame, code: str = "convolutional") -> None:
        self.frame = frame
        self.code = checks.choice("code", code, CODES)
        self._kernel = _kernels.PacketCodec(frame, self.code)
        self.payload_bytes: int = self._kernel.payload_bytes()

    def encode(self, user: int, sequence: int, payload: bytes) -> Bits:
        """Return the (bits_per_user,) bits of a packet. `sequence` is sent modulo 2**32."""
        sequence = checks.whole("sequence", sequence, 0, 2**64) % 2**32
        data = np.frombuffer(memoryview(payload).tobytes(), np.uint8)
        return cast(Bits, self._kernel.encode(checks.whole("user", user), sequence, data))

    def decode(self, user: int, soft_bits: ArrayLike) -> Packet | None:
        """Return the packet in (bits_per_user,) ratios log(P(1) / P(0)), or None if damaged."""
        fields = self._kernel.decode(checks.whole("user", user), soft_bits)
        return Packet(*fields) if fields else None
