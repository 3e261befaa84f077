# SPDX-License-Identifier: GPL-3.0-or-later
"""A base station and free-running users in the virtual air, without a flowgraph."""

import collections

import numpy as np
from gnuradio.otfs import phy
from gnuradio.otfs.duplex.air import VirtualCell
from gnuradio.otfs.duplex.reassembly import UplinkJoiner
from gnuradio.otfs.duplex.sender import RETRIES
from gnuradio.otfs.duplex.station import Outcome, StationEnd
from gnuradio.otfs.duplex.terms import LEAD_S, Terms
from gnuradio.otfs.duplex.traffic import FileFeed
from gnuradio.otfs.duplex.user import UserEnd

NARROW = phy.Frame.load("narrow")
BACKOFF_DB = 14


class RestartableStation:
    """A restart takes half a second, and sets the device's time to 0."""

    def __init__(self, terms, retries):
        self.terms, self._retries = terms, retries
        self.restart(-0.5)

    def restart(self, now_s):
        self.zero = round((now_s + 0.5) * self.terms.frame.sample_rate)
        self.end = StationEnd(self.terms, LEAD_S, BACKOFF_DB, self._retries)
        self.joiner = UplinkJoiner(self.terms.frame.users)

    def advance(self, first, count):
        bursts = self.end.advance(first - self.zero, count) if first >= self.zero else []
        return [burst._replace(first=burst.first + self.zero) for burst in bursts]

    def hear(self, burst, out):
        """Return each user's PDUs."""
        time_s, pdus = (burst.sample_index - self.zero) / self.terms.frame.sample_rate, {}
        if time_s < 0:
            return pdus
        self.end.hear(time_s, burst.users)
        for user, packet in enumerate(out.packets):
            pdus[user], feedback, *_ = self.joiner(user, *packet) if packet else ([], None)
            self.end.take([Outcome(user, time_s, out.rates[user], out.sinrs_db[user], feedback)])
        return pdus


class Cell:
    """Each user sends zeros if `busy`. `heard` gets (time_s, user, arrival, packet or None)."""

    def __init__(
        self, frame=NARROW, antennas=4, code="ldpc-1/2", busy=True, retries=RETRIES, **options
    ):
        self.frame, self.terms, self.busy = frame, Terms(frame, code, 915e6), busy
        self.station = RestartableStation(self.terms, retries)
        self.retries = retries
        ends = {user: self._new_user(user) for user in range(frame.users)}
        self.air = VirtualCell(self.station, ends, antennas, BACKOFF_DB, level_db=-12, **options)
        self._synchroniser, self._modem = (
            phy.Synchroniser(frame, antennas, track=True),
            phy.Modem(frame),
        )
        self._receiver = phy.PacketReceiver(frame, antennas, code, track=True)
        self.heard, self._next = [], 0
        self.pdus = collections.defaultdict(list)

    def _new_user(self, user):
        end = UserEnd(self.terms, user, LEAD_S, BACKOFF_DB, self.retries)
        end.file = FileFeed("/dev/zero") if self.busy else None
        return end

    def end(self, user):
        return self.air.users[user].end

    def restart_user(self, user):
        self.air.users[user].end = self._new_user(user)

    def start_sending(self):
        for user in self.air.users.values():
            user.end.file = FileFeed("/dev/zero")

    def all_locked(self):
        return all(user.end.control.state == "locked" for user in self.air.users.values())

    def run(self, seconds, until=lambda: False):
        """Return the air time that has passed."""
        start_s = self.air.now_s
        while self.air.now_s - start_s < seconds and not until():
            for first, samples in self.air.step():
                # Zeros stand for an overflow, so that sample numbers stay times.
                gap, self._next = first - self._next, first + samples.shape[1]
                filled = np.pad(samples, [(0, 0), (gap, 0)]) if gap else samples
                for burst in self._synchroniser.push(filled):
                    self._receive(burst)
        return self.air.now_s - start_s

    def _receive(self, burst):
        out = self._receiver.receive(self._modem.cells_to_samples(burst.cells))
        time_s = burst.sample_index / self.frame.sample_rate
        for user, (arrival, packet) in enumerate(zip(burst.users, out.packets, strict=True)):
            if arrival or packet:
                self.heard.append((time_s, user, arrival, packet))
        for user, pdus in self.station.hear(burst, out).items():
            self.pdus[user] += pdus

    def lost_share(self, users, seconds):
        """Run on, and return the share of those users' bursts of that time that do not arrive."""
        first = {user: self.end(user).maker.bursts for user in users}
        self.run(seconds)
        sent = {
            (user, n) for user in users for n in range(first[user], self.end(user).maker.bursts)
        }
        self.run(0.04)
        got = {(user, packet.sequence) for _, user, _, packet in self.heard if packet}
        return len(sent - got) / len(sent) if sent else 1.0


def hard_drop(users, seed):
    """Options with clocks within 20 ppm, distances within 3 km and powers 20 dB apart."""
    random = np.random.default_rng(seed)
    return {
        "seed": seed,
        "clock_ppm": random.uniform(-20, 20, users),
        "arrival_s": random.uniform(0, 10e-6, users),
        "power_db": random.permutation(np.linspace(0, -20, users)),
        "snr_db": 35,
        "speed_kmh": 300,
    }
