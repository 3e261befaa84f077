# SPDX-License-Identifier: GPL-3.0-or-later
"""The sending half of retransmission. It sees bytes, acknowledgements and times, never samples.

The air keeps the order of packets, so one that has not arrived before a later one is lost. Only
that makes the sender repeat bytes. Silence makes it ask, which costs no retry, so neither a slow
decoder nor a long fade uses the retries up.
"""

import collections
import math
import secrets
from typing import Protocol

from .segments import (
    AGAIN,
    ID_BITS,
    LONGEST_PIECE,
    PIECE_HEAD_BYTES,
    SEGMENT_HEAD_BYTES,
    WINDOW_BYTES,
    Ack,
    Piece,
    Segment,
)

RETRIES = 64
_UNANSWERED_S = 1.0  # after which it sends nothing new. A slow decoder may take 0.7 s
_EAGER_POLLS = 8  # then the other end is probably gone, and the air is left to the others
_Try = tuple[Piece, int]  # and how often it has been sent again


class Source(Protocol):
    @property
    def empty(self) -> bool: ...

    def take(self, count: int) -> tuple[bytes, int] | None:
        """Return up to `count` bytes and their flags as a piece, or None if none are ready."""


class Sender:
    """Cuts a source into numbered segments, and sends what is lost up to `retries` more times.

    poll_s: how long it awaits an acknowledgement before it asks for one.
    """

    answered = True  # whether the other end acknowledges at all

    def __init__(self, source: Source, retries: int, poll_s: float) -> None:
        self.source, self.retries, self._poll_s = source, retries, poll_s
        self.stream = secrets.randbits(ID_BITS)
        self.number = -1  # of the latest segment
        self.sent_bytes = 0  # each counted once
        self.confirmed_bytes = 0  # that the present receiver has delivered
        self.resent = 0  # segments with bytes that were sent before
        self.restarts = 0  # of the receiver, after the first byte was sent
        self._flight: collections.deque[tuple[int, float, list[_Try]]] = collections.deque()
        self._lost: collections.deque[_Try] = collections.deque()
        self._receivers: collections.deque[int] = collections.deque(maxlen=16)  # the present last
        self._floor = self._position = self._polls = 0
        self._latest = -1
        self._sent_s = -math.inf

    @property
    def greeted(self) -> bool:
        """Whether any receiver has answered."""
        return bool(self._receivers)

    @property
    def settled(self) -> bool:
        """Whether the receiver has delivered or given up all that was sent, or will never say."""
        return self._position == self.sent_bytes or not self.answered

    def counts(self) -> dict[str, int]:
        names = ("sent_bytes", "confirmed_bytes", "resent", "restarts")
        return {name: getattr(self, name) for name in names}

    def take(self, room: int, now_s: float, anyway: bool = False) -> bytes | None:
        """Return segment `number`, of up to `room` bytes, or None if none is needed.

        anyway: a packet leaves in any case.
        """
        repeats = self.retries and self.answered
        if not repeats:
            self._give_up()
        tries = self._repeat(room - SEGMENT_HEAD_BYTES) if self._lost else []
        self.resent += bool(tries)
        if not repeats or self._may_go_on(now_s):
            self._add_new(tries, room - SEGMENT_HEAD_BYTES)
        if not tries and not anyway:
            if not self._poll_due(now_s):
                return None
            self._polls += 1
        self._sent_s = now_s
        if tries and repeats:
            self._flight.append((self.number + 1, now_s, tries))
        return self._next([piece for piece, _ in tries])

    def take_empty(self) -> bytes:
        """Return segment `number`, for a packet that may carry no data."""
        return self._next([])

    def acknowledge(self, ack: Ack) -> None:
        latest = self.number - (self.number - ack.latest) % 2**16
        if ack.stream != self.stream or not self._is_news(ack.receiver, latest):
            return
        self._latest, self._polls = latest, 0
        self._position = self.sent_bytes - (self.sent_bytes - ack.position) % 2**32
        self.confirmed_bytes = self._position - ack.missing
        while self._flight and self._flight[0][0] <= latest:
            number, _, tries = self._flight.popleft()
            if not (ack.arrived << 1 | 1) >> latest - number & 1:
                self._lost += [
                    (piece, count + 1)
                    for piece, count in tries
                    if piece.end > self._position and count < self.retries
                ]
        # A segment's pieces are not in the stream's order if some are repeated.
        waiting = (self._lost, *(tries for _, _, tries in self._flight))
        offsets = [piece.offset for tries in waiting for piece, _ in tries]
        self._floor = min(offsets, default=self.sent_bytes)

    def _is_news(self, receiver: int, latest: int) -> bool:
        if receiver in self._receivers:
            return receiver == self._receivers[-1] and latest > self._latest
        if self._receivers:
            # The one before may have delivered what it never acknowledged.
            self.restarts += self.sent_bytes > 0
            self._give_up()
        self._receivers.append(receiver)
        return True

    def _give_up(self) -> None:
        self._flight.clear()
        self._lost.clear()
        self._floor = self.sent_bytes

    def _may_go_on(self, now_s: float) -> bool:
        """Data waits for a first acknowledgement, so that no receiver gets any unknown to it."""
        stalled = self._flight and now_s - self._flight[0][1] > _UNANSWERED_S
        return self.greeted and not stalled

    def _poll_due(self, now_s: float) -> bool:
        wait_s = self._poll_s * (1 if self._polls < _EAGER_POLLS else _EAGER_POLLS)
        greets = self.answered and not self.greeted and not self.source.empty
        return (greets or not self.settled) and not 0 <= now_s - self._sent_s < wait_s

    def _repeat(self, room: int) -> list[_Try]:
        tries = []
        while self._lost and (room := room - PIECE_HEAD_BYTES) > 0:
            piece, count = self._lost.popleft()
            if len(piece.data) > room:
                piece, rest = piece.split(room)
                self._lost.appendleft((rest, count))
            tries.append((piece._replace(flags=piece.flags | AGAIN), count))
            room -= len(piece.data)
        return tries

    def _add_new(self, tries: list[_Try], room: int) -> None:
        room -= sum(PIECE_HEAD_BYTES + len(piece.data) for piece, _ in tries)
        while (room := room - PIECE_HEAD_BYTES) > 0 and (
            self.sent_bytes - self._floor < WINDOW_BYTES
        ):
            if (taken := self.source.take(min(room, LONGEST_PIECE))) is None:
                return
            piece = Piece(self.sent_bytes, *taken)
            tries.append((piece, 0))
            self.sent_bytes = piece.end
            room -= len(piece.data)

    def _next(self, pieces: list[Piece]) -> bytes:
        self.number += 1
        return Segment(self.stream, self._floor, pieces).pack()
