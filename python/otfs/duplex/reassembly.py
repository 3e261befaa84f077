# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiving half of retransmission: segments in, PDUs out, once and in order.

It needs nothing but the segments, so a recording decodes as the live link did.
"""

import collections
import heapq
import secrets
from typing import NamedTuple

from ..phy.coding.bundles import LONGEST_PDU
from .segments import (
    AGAIN,
    BEGINS,
    BITMAP_BYTES,
    ENDS,
    ID_BITS,
    PLAIN,
    WINDOW_BYTES,
    Ack,
    Feedback,
    Piece,
    Segment,
)

_MOST_HELD_BYTES = 2 * WINDOW_BYTES  # pieces can overlap
_HISTORY = 8 * BITMAP_BYTES


class Reassembler:
    """Takes one sender's segments. A PDU of which any byte is given up is left out."""

    def __init__(self) -> None:
        self._id = secrets.randbits(ID_BITS)
        self._streams: collections.deque[int] = collections.deque(maxlen=16)  # the present last
        self.segments = 0
        self.resent = 0  # segments with bytes that were sent before
        self.missing_bytes = 0  # given up by the sender, or sent before this one listened
        self.restarts = 0  # of the sender, after some of its data had come
        self._begin()

    def _begin(self) -> None:
        self._latest = self._arrived = self._floor = self._position = self._held_bytes = 0
        self._missing_before = self.missing_bytes
        self._held: list[Piece] = []  # a heap of those beyond a gap
        self._pdu: bytearray | None = None  # while it has every piece so far

    @property
    def ack(self) -> Ack | None:
        if not self._streams:
            return None
        missing = self.missing_bytes - self._missing_before
        counts = (self._latest % 2**16, self._position % 2**32, missing % 2**32)
        # Without a gap, the position says all.
        return Ack(self._streams[-1], self._id, *counts, self._arrived if self._held else 0)

    def counts(self) -> dict[str, int]:
        """`held_bytes` have come, but wait for earlier ones."""
        names = ("segments", "resent", "missing_bytes", "restarts")
        return {**{name: getattr(self, name) for name in names}, "held_bytes": self._held_bytes}

    def take(self, number: int, data: bytes) -> list[bytes]:
        """Return the PDUs, or the parts of a file, that a segment completes."""
        segment = Segment.unpack(data, self._streams[-1] if self._streams else None, self._floor)
        if segment is None or not self._admit(number, segment):
            return []
        self._floor = segment.floor
        self.segments += 1
        self.resent += any(piece.flags & AGAIN for piece in segment.pieces)
        for piece in segment.pieces:
            heapq.heappush(self._held, piece)
            self._held_bytes += piece.end - piece.offset
        pdus: list[bytes] = []
        while self._held and self._held[0].offset <= max(self._position, self._floor):
            piece = heapq.heappop(self._held)
            self._held_bytes -= piece.end - piece.offset
            self._skip_to(piece.offset)
            if piece.end > self._position:
                self._deliver(piece, pdus)
        self._skip_to(self._floor)
        return pdus

    def _admit(self, number: int, segment: Segment) -> bool:
        """One that comes after a later one counts as lost, since its sender may think so."""
        step = (number - self._latest) % 2**32
        if segment.stream not in self._streams:
            self.restarts += bool(self._position or self._held)
            self._streams.append(segment.stream)
            self._begin()
        elif segment.stream != self._streams[-1] or not 0 < step < 2**31 or self._full(segment):
            return False
        else:
            self._arrived = ((self._arrived << 1 | 1) << min(step - 1, _HISTORY)) % 2**_HISTORY
        self._latest = number
        return True

    def _full(self, segment: Segment) -> bool:
        lowest = min((piece.offset for piece in segment.pieces), default=0)
        return self._held_bytes > _MOST_HELD_BYTES and lowest > max(self._position, segment.floor)

    def _skip_to(self, offset: int) -> None:
        if offset > self._position:
            self.missing_bytes += offset - self._position
            self._position = offset
            self._drop_pdu()

    def _drop_pdu(self) -> None:
        self.missing_bytes += len(self._pdu or b"")
        self._pdu = None

    def _deliver(self, piece: Piece, pdus: list[bytes]) -> None:
        if piece.offset < self._position:
            piece = piece.split(self._position - piece.offset)[1]
        self._position = piece.end
        if piece.flags & PLAIN:
            pdus.append(piece.data)
            return
        if piece.flags & BEGINS:
            self._pdu = bytearray()
        if self._pdu is None or len(self._pdu) + len(piece.data) > LONGEST_PDU:
            self._drop_pdu()
            self.missing_bytes += len(piece.data)
            return
        self._pdu += piece.data
        if piece.flags & ENDS:
            pdus.append(bytes(self._pdu))
            self._pdu = None


class Joined(NamedTuple):
    """What has become of one packet of the uplink. The counts are its user's so far."""

    pdus: list[bytes]
    feedback: bytes  # the user's on the downlink, and then the acknowledgement for the user
    resent: int
    missing_bytes: int
    restarts: int


class UplinkJoiner:
    """The part of the two-way link that lives in a packet receiver."""

    def __init__(self, users: int) -> None:
        self.users = [Reassembler() for _ in range(users)]

    def __call__(self, user: int, sequence: int, payload: bytes) -> Joined:
        own = self.users[user]
        try:
            segment = Feedback.unpack(payload)[1]
        except ValueError:
            return Joined([], b"", own.resent, own.missing_bytes, own.restarts)
        pdus = own.take(sequence, segment)
        feedback = payload[: len(payload) - len(segment)] + Feedback(0, own.ack).pack()
        return Joined(pdus, feedback, own.resent, own.missing_bytes, own.restarts)

    def counts(self) -> list[dict[str, int]]:
        return [own.counts() for own in self.users]
