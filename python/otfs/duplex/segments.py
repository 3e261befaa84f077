# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream's segments and their acknowledgements. docs/packet-format.md defines the formats."""

import struct
from typing import NamedTuple

ID_BITS = 24
WINDOW_BYTES = 1 << 21  # the furthest that a piece lies beyond the floor
LONGEST_PIECE = (1 << 14) - 1
SEGMENT_HEAD_BYTES = 7
PIECE_HEAD_BYTES = 5
BITMAP_BYTES = 8  # at most
_ACK = struct.Struct(">3s3sHII")
FEEDBACK_BYTES = 1 + _ACK.size  # with an acknowledgement, but without its bitmap

# The flags of a piece.
BEGINS, ENDS = 8, 4  # a PDU
PLAIN = 2  # bytes of a file, which has no PDUs
AGAIN = 1


class Piece(NamedTuple):
    """Bytes at their place in the stream. An empty PDU takes one place."""

    offset: int
    data: bytes
    flags: int

    @property
    def end(self) -> int:
        return self.offset + (len(self.data) or 1)

    def split(self, count: int) -> tuple["Piece", "Piece"]:
        """Return its first `count` bytes, and the others."""
        return (
            Piece(self.offset, self.data[:count], self.flags & ~ENDS),
            Piece(self.offset + count, self.data[count:], self.flags & ~BEGINS),
        )


class Segment(NamedTuple):
    """What one packet holds of a stream. One without pieces only asks for an acknowledgement."""

    stream: int  # drawn when the sender starts
    floor: int  # nothing before this offset will be sent again
    pieces: list[Piece]

    def pack(self) -> bytes:
        parts = [self.stream.to_bytes(3), (self.floor % 2**32).to_bytes(4)]
        for offset, data, flags in self.pieces:
            head = flags << 36 | offset - self.floor << 14 | len(data)
            parts += head.to_bytes(PIECE_HEAD_BYTES), data
        return b"".join(parts)

    @classmethod
    def unpack(cls, data: bytes, stream: int | None = None, floor: int = 0) -> "Segment | None":
        """Return None if it is malformed. In `stream`, its offsets count on from `floor`."""
        own, place, pieces = int.from_bytes(data[:3]), SEGMENT_HEAD_BYTES, []
        floor *= own == stream
        floor += (int.from_bytes(data[3:place]) - floor) % 2**32
        while place < len(data):
            first = place + PIECE_HEAD_BYTES
            head = int.from_bytes(data[place:first])
            place = first + (head & LONGEST_PIECE)
            pieces.append(Piece(floor + (head >> 14) % 2**22, data[first:place], head >> 36))
        return cls(own, floor, pieces) if place == len(data) else None


class Ack(NamedTuple):
    """All that a sender needs to know, so that any one acknowledgement makes up for lost ones."""

    stream: int
    receiver: int  # drawn when the receiver starts
    latest: int  # the number of the latest segment that has arrived, modulo 2**16
    position: int  # all before this offset is delivered or given up, modulo 2**32
    missing: int  # how many of those bytes are given up, modulo 2**32
    arrived: int = 0  # bit n is set if the segment n + 1 before the latest has arrived


class Feedback(NamedTuple):
    """From the receiver of one direction to its sender."""

    rate: int  # to send with, as an index into phy.RATES
    ack: Ack | None = None

    def pack(self, room: int = FEEDBACK_BYTES + BITMAP_BYTES) -> bytes:
        """The bitmap loses its oldest part if it has no room."""
        if self.ack is None:
            return bytes([self.rate])
        stream, receiver, latest, position, missing, arrived = self.ack
        size = max(0, min((arrived.bit_length() + 7) // 8, BITMAP_BYTES, room - FEEDBACK_BYTES))
        fields = (stream.to_bytes(3), receiver.to_bytes(3), latest, position, missing)
        bitmap = (arrived % (1 << 8 * size)).to_bytes(size)
        return bytes([1 + size << 4 | self.rate]) + _ACK.pack(*fields) + bitmap

    @classmethod
    def unpack(cls, data: bytes) -> tuple["Feedback", bytes]:
        """Return the feedback that `data` begins with, and the rest. Raise ValueError if cut."""
        size, rate = divmod(data[0] if data else 16, 16)
        if not size:
            return cls(rate), data[1:]
        end = FEEDBACK_BYTES + size - 1
        if len(data) < end:
            raise ValueError("the feedback is cut short")
        stream, receiver, latest, position, missing = _ACK.unpack_from(data, 1)
        arrived = int.from_bytes(data[FEEDBACK_BYTES:end])
        ids = int.from_bytes(stream), int.from_bytes(receiver)
        return cls(rate, Ack(*ids, latest, position, missing, arrived)), data[end:]
