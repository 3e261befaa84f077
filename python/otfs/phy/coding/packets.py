# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a packet and the bits of one frame. docs/packet-format.md defines the format."""

from typing import NamedTuple, cast

from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Bits
from ..waveform.frame import Frame

CODES: tuple[str, ...] = _kernels.CODES
RECEIVER_CODES = (*CODES, "auto")  # with "auto", each packet names one of RATES
RATES: tuple[tuple[str, str], ...] = _kernels.MARKED_RATES


class Packet(NamedTuple):
    """A packet that has passed its CRC: its number, and its bytes."""

    sequence: int  #: counts its user's packets, from 0
    payload: bytes  #: of up to PacketFormat.payload_bytes


class Bundle(Packet):
    """A packet whose payload holds pieces of PDUs. An `Unbundler` joins them."""


class Segment(Packet):
    """A packet of a two-way link. Its payload holds parts of a stream, some perhaps sent before."""


_VERSIONS: dict[type[Packet], int] = {Packet: 1, Bundle: 2, Segment: 3}
_KINDS = {version: kind for kind, version in _VERSIONS.items()}


def packet_of(fields: tuple[int, bytes, int] | None) -> Packet | None:
    """Return the packet that a kernel has decoded."""
    return None if fields is None else _KINDS[fields[2]](*fields[:2])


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
        return self.encode_packet(user, (Bundle if bundle else Packet)(sequence, payload))

    def encode_packet(self, user: int, packet: Packet) -> Bits:
        """The same for a `Packet`, a `Bundle` or a `Segment`."""
        sequence = checks.whole("sequence", packet.sequence, 0, 2**64) % 2**32
        data, version = memoryview(packet.payload).tobytes(), _VERSIONS[type(packet)]
        return cast(Bits, self._kernel.encode(checks.whole("user", user), sequence, data, version))

    def decode(self, user: int, soft_bits: ArrayLike) -> Packet | None:
        """Return the packet in (bits_per_user,) ratios log(P(1) / P(0)), or None if damaged."""
        return self.decode_blocks(user, soft_bits)[0]

    def decode_blocks(self, user: int, soft_bits: ArrayLike) -> tuple[Packet | None, int]:
        """Return the same, and how many of the packet's blocks are damaged."""
        fields, lost = self._kernel.decode(checks.whole("user", user), soft_bits)
        return packet_of(fields), lost


class MarkedFormat(PacketFormat):
    """Makes packets that name their own rate, for a `PacketReceiver` with the code "auto".

    rate: an index into RATES, which has each one's (modulation, code). This format's `frame` has
    that modulation, and is the one to transmit with.
    """

    def __init__(self, frame: Frame, rate: int) -> None:
        self.rate = checks.whole("rate", rate, 0, len(RATES) - 1)
        self._mark = _kernels.RateMark(frame)
        modulation, code = RATES[self.rate]
        super().__init__(frame.replace(modulation=modulation), code)

    def encode_packet(self, user: int, packet: Packet) -> Bits:
        """Return the (bits_per_user,) bits of a packet, with the mark among them."""
        return cast(Bits, self._mark.write(user, self.rate, super().encode_packet(user, packet)))
