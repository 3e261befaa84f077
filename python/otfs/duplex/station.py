# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's end of the link: measured packets and PDUs in, timed bursts out."""

import collections
import logging
import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .. import phy
from ..phy.math import checks
from .bursts import BurstMaker, TimedBurst, padded
from .messages import ADDRESS_BYTES, EVERYONE, Beacon
from .rate_control import RateControl
from .schedule import LEAST_LEAD_SHARE
from .segments import SEGMENT_HEAD_BYTES, Feedback
from .sender import RETRIES, Sender
from .station_control import StationControl
from .terms import MOST_LEAD_S, Terms, poll_s
from .traffic import QUEUE_S, Outbox
from .tun import Routes, Tun, datagram_of

_log = logging.getLogger(__name__)
# Some 10 dB above what the modulation needs with a code of rate 1/2 and few antennas.
_ENOUGH_SNR_DB = {"qpsk": 16.0, "16qam": 22.0, "64qam": 28.0, "256qam": 34.0}
# With "auto" more power is more rate, so a user keeps as much as does the weakest no harm.
_AUTO_SNR_DB, _AUTO_SPREAD_DB = 20.0, 12.0
_TURBO_GAIN_DB = 0.8  # of further passes, until the CRCs say better
_ACK_COPIES = 3
_DEAF_S = 1.5  # of probes from the synchroniser, with no frame from the decoder
_MOST_OUTCOMES = 4096  # that wait while the downlink is held up


class Outcome(NamedTuple):
    """What a frame's record says of one user's packet."""

    user: int
    time_s: float
    rate: int | None
    sinr_db: float | None
    feedback: bytes | None  # None unless the packet is delivered


class _Peer:
    """The base station's view of one user, or of EVERYONE."""

    def __init__(self, outbox: Outbox, retries: int, lead_s: float) -> None:
        self.sender = Sender(outbox, retries, poll_s(lead_s))
        self.downlink_rate = 0  # as the user asks
        self.uplink = RateControl(_TURBO_GAIN_DB)
        self.packed_ack = b""  # as feedback. Most are overtaken before a beacon needs one
        self.copies = 0  # of its acknowledgement, that are still to be sent


class StationEnd:
    """`outboxes` has the PDUs for each user, and for EVERYONE. With `tun` they come from there.

    retries: how often lost bytes are sent to a user again.
    """

    tun: Tun | None = None
    finished = False

    def __init__(
        self, terms: Terms, lead_s: float, backoff_db: float, retries: int = RETRIES
    ) -> None:
        self.terms = terms
        self.lead_s = checks.number("lead_s", lead_s, 0.01, MOST_LEAD_S)
        self.retries = checks.whole("retries", retries, 0)
        self.maker = BurstMaker(terms.downlink_frame, 0, "auto", backoff_db)
        self.control = (
            StationControl(terms.schedule, _AUTO_SNR_DB, _AUTO_SPREAD_DB)
            if terms.code == "auto"
            else StationControl(terms.schedule, _ENOUGH_SNR_DB[terms.frame.modulation])
        )
        self.outboxes = {
            to: Outbox(self._queue_bytes(0)) for to in (*range(terms.frame.users), EVERYONE)
        }
        self._peers = {to: _Peer(box, self.retries, lead_s) for to, box in self.outboxes.items()}
        self._peers[EVERYONE].sender.answered = False
        self.sent_until = self.skipped_slots = 0
        self._turns = collections.deque(self.outboxes)
        self._outcomes: collections.deque[Outcome] = collections.deque(maxlen=_MOST_OUTCOMES)
        self._routes, self._run = Routes(), secrets.randbits(32)
        self._next_slot, self._now_s = 0, 0.0
        self.decodes = False  # whether a decoder is known to feed `take`
        self._first_probe_s, self.deaf = math.inf, False

    def advance(self, first: int, count: int) -> list[TimedBurst]:
        """Return the bursts that are due once `count` samples have come, from number `first` on."""
        return list(self.due(lambda: (first + count) / self.terms.frame.sample_rate))

    def due(self, clock: Callable[[], float]) -> Iterator[TimedBurst]:
        """Make the bursts that are due by the device's time, each only if it can still leave."""
        while self._outcomes:
            self._follow(self._outcomes.popleft())
        for packet in self.tun.read() if self.tun else ():
            self.outboxes[self._routes.destination(packet)].put(packet, datagram_of(packet))
        schedule, self._now_s = self.terms.schedule, clock()
        least_s = LEAST_LEAD_SHARE * self.lead_s
        first = self._next_slot or math.ceil((self._now_s + least_s) / schedule.slot_s)
        self._next_slot = max(first, math.floor((self._now_s + self.lead_s) / schedule.slot_s) + 1)
        for slot in range(first, self._next_slot):
            if slot * schedule.slot_s < clock() + least_s:
                self.skipped_slots += schedule.needs_beacon(slot)
            elif burst := self._fill(slot):
                yield burst

    def hear(self, time_s: float, arrivals: Sequence[phy.Arrival | None]) -> None:
        """Take what the synchroniser has measured of a burst that began at that time."""
        for user, each in enumerate(arrivals):
            if each is not None:
                measured = (each.frequency_offset_hz, each.power_db, each.snr_db)
                self.control.hear(user, time_s + each.centre_s, *measured)
                self._first_probe_s = min(self._first_probe_s, time_s)
        if not self.decodes and not self.deaf and time_s > self._first_probe_s + _DEAF_S:
            self.deaf = True
            _log.warning(
                "the base station is not told which packets arrive, so nothing is sent twice and "
                "no rate adapts: connect the packet receiver's port frames to its port frames"
            )

    def take(self, outcomes: Sequence[Outcome]) -> None:
        """Take what the decoder has made of a frame. Any thread may call this."""
        self.decodes, self.deaf = True, False
        self._outcomes.extend(outcomes)

    def forward(self, user: int, pdu: bytes) -> None:
        """Pass a user's PDU to the interface."""
        if self.tun:
            self._routes.learn(user, pdu)
            self.tun.write(pdu)

    def status(self) -> list[dict[str, Any]]:
        """Return each user's `state`, the errors of its latest probe, and its `downlink`."""
        return [
            {"state": state, **(report._asdict() if report else {}), "downlink": self._counts(user)}
            for user, (state, report) in enumerate(self.control.states(self._now_s))
        ]

    def _counts(self, user: int) -> dict[str, int]:
        peer = self._peers[user]
        counts = {"rate": peer.downlink_rate, "dropped_pdus": self.outboxes[user].dropped}
        return {**counts, **peer.sender.counts()}

    def _queue_bytes(self, rate: int) -> float:
        return self.maker.payload_bytes(rate) * QUEUE_S / self.terms.schedule.slot_s

    def _follow(self, outcome: Outcome) -> None:
        peer = self._peers[outcome.user]
        if outcome.rate is not None and outcome.sinr_db is not None:
            delivered = outcome.feedback is not None
            peer.uplink.hear(outcome.time_s, outcome.sinr_db, outcome.rate, delivered)
        if not outcome.feedback:
            return
        theirs, ours = Feedback.unpack(outcome.feedback)
        peer.packed_ack, peer.copies = ours, _ACK_COPIES
        if theirs.ack:
            peer.sender.acknowledge(theirs.ack)
        adapts = self.retries or self.terms.code == "auto"  # a raw link cannot mend a wrong guess
        if adapts and theirs.rate != peer.downlink_rate:
            peer.downlink_rate = min(theirs.rate, len(phy.RATES) - 1)
            self.outboxes[outcome.user].most_bytes = self._queue_bytes(peer.downlink_rate)

    def _fill(self, slot: int) -> TimedBurst | None:
        schedule = self.terms.schedule
        beacon = self._with_data(slot) if schedule.allows_data(slot) else None
        if beacon is None and not schedule.needs_beacon(slot):
            return None
        beacon = beacon or self._without_data(slot, 0)
        for user in beacon.feedback:
            self._peers[user].copies = max(self._peers[user].copies - 1, 0)
        burst = padded(self.maker.make(beacon.pack()), slot * self.terms.slot_samples)
        self.sent_until = burst.end
        return burst

    def _with_data(self, slot: int) -> Beacon | None:
        """The destinations take turns."""
        for to in self._turns:
            peer = self._peers[to]
            peer.sender.answered = to != EVERYONE and not self.deaf
            if peer.sender.settled and self.outboxes[to].empty:
                continue
            rate = 0 if self.terms.schedule.is_for_all(slot) else peer.downlink_rate
            beacon = self._without_data(slot, rate)
            room = self.maker.payload_bytes(rate) - len(beacon.pack()) - ADDRESS_BYTES
            if room >= SEGMENT_HEAD_BYTES and (segment := peer.sender.take(room, self._now_s)):
                self._turns.remove(to)
                self._turns.append(to)
                return beacon._replace(destination=to, number=peer.sender.number, segment=segment)
        return None

    def _without_data(self, slot: int, rate: int) -> Beacon:
        """It has the feedback that fits, for the users who can decode that rate."""
        schedule, feedback = self.terms.schedule, {}
        report = self.control.report if schedule.is_for_all(slot) else None
        beacon = Beacon(self._run, self.terms.checksum, slot, report, deaf=self.deaf)
        if not schedule.needs_beacon(slot):
            return beacon
        room, users = self.maker.payload_bytes(rate) - len(beacon.pack()), self.terms.frame.users
        for turn in range(users):
            user = (turn + slot // schedule.beacon_slots // 2) % users
            peer = self._peers[user]
            ack = Feedback.unpack(peer.packed_ack)[0].ack if peer.copies else None
            own = Feedback(peer.uplink.rate, ack)
            packed = own.pack(room - 1)
            wanted = ack or self.terms.code == "auto"
            if wanted and peer.downlink_rate >= rate and len(packed) < room:
                feedback[user] = Feedback.unpack(packed)[0] if ack and ack.arrived else own
                room -= 1 + len(packed)
        return beacon._replace(feedback=feedback)
