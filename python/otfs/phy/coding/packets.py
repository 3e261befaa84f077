# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a packet and the bits of one frame. docs/packet-format.md defines the format."""

from typing import NamedTuple, cast

from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Bits
from ..waveform.frame import Frame

CODES: tuple[str, ...] = _kernels.CODES


class Packet(NamedTuple):
    """A packet that has passed its CRC: its number, and its bytes."""

    sequence: int  #: counts its user's packets, from 0
    payload: bytes  #: of up to PacketFormat.payload_bytes


class Bundle(Packet):
    """A packet whose payload holds pieces of PDUs. An `Unbundler` joins them."""


def packet_of(fields: tuple[int, bytes, bool] | None) -> Packet | None:
    """Return the packet that a kernel has decoded."""
    return None if fields is None else (Bundle if fields[2] else Packet)(*fields[:2])


class PacketFormat:
    """One packet a user a frame, of up to `payload_bytes`.

    code: "ldpc-1/3", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6", "convolutional" (rate 1/2) or
    "none". A packet is decoded in `blocks` parts, which is 1 but for a long LDPC packet.
    """

    version: int = _kernels.LINK_VERSION

    def __init__(self, frame: Frame, code: str = "convolutional") -> None:
        self.frame = frame
        self.code = checks.choice("code", code, CODES)
        self._kernel = _kernels.PacketCodec(frame, self.code)
        self.payload_bytes: int = self._kernel.payload_bytes()
        self.blocks: int = self._kernel.blocks()

    def encode(self, user: int, sequence: int, payload: bytes, bundle: bool = False) -> Bits:
        """Return the (bits_per_user,) bits of a packet. `sequence` is sent modulo 2**32.

        bundle: marks the payload as one that a `Bundler` has made.
        """
        sequence = checks.whole("sequence", sequence, 0, 2**64) % 2**32
        data = memoryview(payload).tobytes()
        return cast(
            Bits, self._kernel.encode(checks.whole("user", user), sequence, data, bool(bundle))
        )

    def decode(self, user: int, soft_bits: ArrayLike) -> Packet | None:
        """Return the packet in (bits_per_user,) ratios log(P(1) / P(0)), or None if damaged."""
        return self.decode_blocks(user, soft_bits)[0]

    def decode_blocks(self, user: int, soft_bits: ArrayLike) -> tuple[Packet | None, int]:
        """Return the same, and how many of the packet's blocks are damaged."""
        fields, lost = self._kernel.decode(checks.whole("user", user), soft_bits)
        return packet_of(fields), lost
