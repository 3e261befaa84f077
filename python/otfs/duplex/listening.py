# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's receiver: downlink samples in, beacons out."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from .. import phy
from ..phy.math.arrays import Complexes
from .messages import VERSION, Beacon
from .rate_control import RateControl

_MOST_OFFSET_PPM = 50  # both crystals may be off


class Heard(NamedTuple):
    beacon: Beacon
    arrival_s: float
    carrier_error: float  # as a share of the carrier


class _Receiver(phy.Receiver):
    """A burst for a stronger user fails as a matter of course, so no other code is sought."""

    code = "auto"


class BeaconReceiver:
    """`rates` says how fast the downlink may be, and `trouble` why the latest burst was no use."""

    _next: int  # the sample that follows without an overflow

    def __init__(self, frame: phy.Frame) -> None:
        self._frame, self._modem = frame, phy.Modem(frame)
        self._receiver = _Receiver(frame, 1, passes=1)
        self._unmarked = phy.PacketFormat(frame, phy.RATES[0][1])
        self.rates, self.snr_db, self.trouble = RateControl(), math.nan, ""
        self._restart(0)

    @property
    def heard_s(self) -> float:
        return self._next / self._frame.sample_rate

    def push(self, first: int, samples: Complexes, locked: bool) -> Iterator[Heard]:
        """Take the device's (samples,) from number `first` on."""
        if first != self._next:
            self._restart(first)
        self._next, frame = first + len(samples), self._frame
        for burst in self._synchroniser.push(samples[None]):
            if (arrival := burst.users[0]) is None:
                continue
            self.snr_db = arrival.snr_db
            time_s = (self._origin + burst.sample_index) / frame.sample_rate + arrival.centre_s
            if beacon := self._decode(burst, time_s, locked):
                yield Heard(beacon, time_s, arrival.frequency_offset_hz / frame.carrier_frequency)

    def _restart(self, first: int) -> None:
        self._synchroniser = phy.Synchroniser(self._frame, 1, _MOST_OFFSET_PPM)
        self._origin = self._next = first

    def _decode(self, burst: phy.Burst, time_s: float, locked: bool) -> Beacon | None:
        self.trouble = "the downlink is heard, but is too weak to decode, or has another frame"
        packet: phy.Packet | None = phy.Packet(0, b"")
        with contextlib.suppress(ValueError):  # a packet of a later release
            out = self._receiver.receive(self._modem.cells_to_samples(burst.cells))
            packet = out.packets[0]
            if (rate := out.rates[0]) is not None:
                self.rates.hear(time_s, out.sinrs_db[0], rate, packet is not None)
            if packet is None and not locked:  # beacons of version 1 have no mark
                packet = self._unmarked.decode(0, out.soft_bits[0])
        if packet is None:
            return None
        beacon = Beacon.unpack(packet.payload)
        theirs = f"version {packet.payload[0]}" if packet.payload else "a later version"
        self.trouble = (
            ""
            if beacon
            else f"the downlink's messages are of {theirs}, and this user's of version {VERSION}: "
            "give both ends the same release of gr-otfs"
        )
        return beacon
