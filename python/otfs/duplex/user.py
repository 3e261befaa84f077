# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's whole end of the link: downlink samples in, timed bursts out."""

import collections
import math
from collections.abc import Callable, Iterator
from typing import Any

from .. import phy
from ..phy.math import checks
from ..phy.math.arrays import Complexes
from .bursts import LEADING_SAMPLES, BurstMaker, TimedBurst, retimed
from .listening import BeaconReceiver
from .messages import EVERYONE, Beacon
from .reassembly import Reassembler
from .segments import SEGMENT_HEAD_BYTES, Feedback
from .sender import RETRIES, Sender
from .terms import MOST_LEAD_S, Terms, poll_s
from .traffic import QUEUE_S, FileFeed, Outbox
from .tun import Tun, datagram_of
from .user_control import Turn, UserControl

PATIENCE_S = 10.0  # for a command's file, with no byte acknowledged
_LEAST_PAUSE_SAMPLES = 8  # in which a device ends one burst and begins the next
_MOST_RECEIVED = 4096  # PDUs that nobody has taken


class UserEnd:
    """It sends `file` if that is set, and else the PDUs of `outbox` or `tun`.

    PDUs from the downlink go to `tun`, or else to `received`.

    retries: how often lost bytes are sent again.
    """

    file: FileFeed | None = None
    tun: Tun | None = None
    patience_s = math.inf  # once it has locked, it gives its file up after this without progress

    def __init__(
        self, terms: Terms, user: int, lead_s: float, backoff_db: float, retries: int = RETRIES
    ) -> None:
        self.terms = terms
        self.user = checks.whole("user", user, 0, terms.frame.users - 1)
        self.lead_s = checks.number("lead_s", lead_s, 0.01, MOST_LEAD_S)
        self.maker = BurstMaker(
            terms.frame, user, terms.code, checks.number("backoff_db", backoff_db, 0, 80)
        )
        self.control = UserControl(terms.schedule, user, terms.checksum)
        self.rate = 0  # as the base station asks
        self.outbox = Outbox(self._queue_bytes())
        self.sender = Sender(self.outbox, checks.whole("retries", retries, 0), poll_s(lead_s))
        self.received: collections.deque[bytes] = collections.deque(maxlen=_MOST_RECEIVED)
        self.sent_until = 0  # the sample at which the latest burst ends
        self.gave_up = False
        self._downlink = BeaconReceiver(terms.downlink_frame)
        self._streams = {user: Reassembler(), EVERYONE: Reassembler()}
        self._owes_ack, self._ack_slot, self._asked_rate = False, 0, 0
        self._progress = (0.0, 0)  # when `confirmed_bytes` last changed, and to what

    @property
    def finished(self) -> bool:
        return self.gave_up or (self.file is not None and self.file.empty and self.sender.settled)

    def advance(self, first: int, samples: Complexes) -> list[TimedBurst]:
        """Take the device's (samples,) from number `first` on, and return the bursts now due."""
        self.listen(first, samples)
        return list(self.due(lambda: self._downlink.heard_s))

    def listen(self, first: int, samples: Complexes) -> None:
        for heard in self._downlink.push(first, samples, self.control.state != "listening"):
            if self.control.hear(*heard):
                self._follow(heard.beacon)

    def due(self, clock: Callable[[], float]) -> Iterator[TimedBurst]:
        """Make the bursts that are due by the device's time, each only if it can still leave."""
        self.sender.source = self.file or self.outbox
        for packet in self.tun.read() if self.tun else ():
            self.outbox.put(packet, datagram_of(packet))
        heard_s = self._downlink.heard_s
        self._watch_progress(heard_s)
        return filter(None, map(self._use, self.control.turns(heard_s, self.lead_s, clock)))

    def status(self) -> dict[str, Any]:
        """Return the state and why, the clock's error, the corrections, the rates, and counts."""
        control, stream = self.control, self._streams[self.user]
        unheard = control.state == "listening" and self._downlink.trouble
        return {
            "state": control.state,
            "reason": unheard or control.reason,
            "downlink_snr_db": self._downlink.snr_db,
            "clock_ppm": (1 / control.pace - 1) * 1e6,
            **control.corrections._asdict(),
            "locks": control.locks,
            "bursts": self.maker.bursts,
            "skipped_slots": control.skipped_slots,
            "reduced_bursts": self.maker.reduced,
            "dropped_pdus": self.outbox.dropped,
            "rate": self.rate if self.terms.code == "auto" else None,
            **self.sender.counts(),
            "downlink": stream.counts(),
        }

    def shortfall(self) -> str:
        """Return how much of the file the base station lacks, and why. Empty if it has all."""
        file, sender = self.file, self.sender
        if file is None:
            return ""
        total = sender.sent_bytes if file.empty else max(file.size or 0, sender.sent_bytes)
        if file.empty and sender.confirmed_bytes == total and not sender.restarts:
            return ""
        if not sender.answered:
            cause = "the base station acknowledges nothing, so they may have arrived"
        elif sender.restarts:
            cause = "the base station has restarted, so send the file again"
        elif self.gave_up:
            cause = f"none was acknowledged for {self.patience_s:g} s, so check the link"
        elif self.finished:
            cause = f"they were lost with retries = {sender.retries}, so allow more"
        else:
            cause = "the run has ended first" if self.control.locks else "it has never locked"
        unread = " and all that was not yet read" * (not file.empty and file.size is None)
        return f"{total - sender.confirmed_bytes:,} of {total:,} bytes{unread} are missing: {cause}"

    def _queue_bytes(self) -> float:
        return self.maker.payload_bytes(self.rate) * QUEUE_S / self.terms.schedule.slot_s

    def _watch_progress(self, now_s: float) -> None:
        sender = self.sender
        idle = self.control.state == "locked" and sender.settled and sender.greeted
        if idle or not self.control.locks or sender.confirmed_bytes != self._progress[1]:
            self._progress = (now_s, sender.confirmed_bytes)
        self.gave_up |= now_s - self._progress[0] > self.patience_s

    def _follow(self, beacon: Beacon) -> None:
        self.sender.answered = not beacon.deaf
        if feedback := beacon.feedback.get(self.user):
            self.rate = min(feedback.rate, len(phy.RATES) - 1)
            self.outbox.most_bytes = self._queue_bytes()
            if feedback.ack:
                self.sender.acknowledge(feedback.ack)
        if beacon.segment and beacon.destination in self._streams:
            self._owes_ack |= beacon.destination == self.user
            for pdu in self._streams[beacon.destination].take(beacon.number, beacon.segment):
                (self.tun.write if self.tun else self.received.append)(pdu)

    def _use(self, turn: Turn) -> TimedBurst | None:
        rate, (_, offset_hz, attenuation_db) = (
            self.terms.frame.sample_rate,
            self.control.corrections,
        )
        if turn.time_s * rate < self.sent_until + _LEAST_PAUSE_SAMPLES + LEADING_SAMPLES:
            return None
        if (payload := self._payload(turn)) is None:
            return None
        samples = self.maker.make(payload, phy.Segment)  # it numbers bursts as the sender does
        pace = self.control.pace
        cycles = ((pace - 1) * self.terms.frequency + offset_hz) / rate
        burst = retimed(samples, turn.time_s * rate, pace, cycles, 10 ** (-attenuation_db / 20))
        self.sent_until = burst.end
        return burst

    def _payload(self, turn: Turn) -> bytes | None:
        """Acknowledgements leave as often as beacons do, if need be in a burst of their own."""
        wanted = self._downlink.rates.rate
        may_tell = abs(turn.slot - self._ack_slot) >= self.terms.schedule.beacon_slots
        acks = may_tell and self._owes_ack
        # A downlink that is too fast brings nothing to acknowledge.
        tells = acks or (may_tell and wanted < self._asked_rate - 1)
        room = self.maker.payload_bytes(self.rate)
        ack = self._streams[self.user].ack if acks else None
        feedback = Feedback(wanted, ack).pack(room - SEGMENT_HEAD_BYTES)
        segment = (
            self.sender.take(room - len(feedback), turn.time_s, tells or turn.is_probe)
            if self.control.state == "locked"
            else self.sender.take_empty()
        )
        if segment is None:
            return None
        self._asked_rate = wanted
        if tells:
            self._owes_ack, self._ack_slot = False, turn.slot
        return feedback + segment
