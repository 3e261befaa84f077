# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio in both directions, with a clock of its own for each user.

The ends are the real ones. Each sees only the samples and the time of its own device.
"""

import dataclasses
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .. import _kernels, phy
from ..phy.air.radio import RadioSettings
from ..phy.math import checks
from ..phy.math.arrays import Complexes
from .bursts import TimedBurst, retimed
from .station import StationEnd
from .user import UserEnd

STEP_S = 0.005  # between two turns of a host
_WANDER_PERIOD_S = 60.0


@dataclasses.dataclass(frozen=True)
class Crystal:
    """A user's clock against the base station's. Its error swings slowly about `error`."""

    error: float
    wander: float  # the error's fastest change, in a second

    def pace(self, time_s: float) -> float:
        turn = 2 * math.pi / _WANDER_PERIOD_S
        return 1 + self.error + self.wander / turn * math.sin(turn * time_s)

    def own_s(self, time_s: float) -> float:
        turn = 2 * math.pi / _WANDER_PERIOD_S
        return time_s * (1 + self.error) + self.wander / turn**2 * (1 - math.cos(turn * time_s))

    def true_s(self, own_s: float) -> float:
        time_s = own_s / (1 + self.error)
        for _ in range(3):
            time_s -= (self.own_s(time_s) - own_s) / self.pace(time_s)
        return time_s


class _Line:
    """One transmitter's bursts, read as a stream on the receiver's clock."""

    def __init__(self) -> None:
        self.bursts: list[TimedBurst] = []
        self._position = 0

    def take(self, end: int) -> Complexes:
        first, self._position = self._position, end
        samples = np.zeros(end - first, np.complex64)
        for burst in self.bursts:
            if (low := max(burst.first, first)) < (high := min(burst.end, end)):
                samples[low - first : high - first] += burst.samples[
                    low - burst.first : high - burst.first
                ]
        self.bursts = [burst for burst in self.bursts if burst.end > end]
        return samples


@dataclasses.dataclass
class VirtualUser:
    end: UserEnd
    crystal: Crystal
    zero: int  # its device's sample number when the simulation begins
    radio: Any  # of its downlink
    downlink: _Line = dataclasses.field(default_factory=_Line)
    shadowed: bool = False  # no downlink reaches it
    late_bursts: int = 0


class VirtualCell:
    """A base station's transmitter and its users, joined by the air.

    options: those of the virtual radio. `clock_ppm` is each user's mean error.
    downlink_snr_db: at every user. By default each has that of its own uplink.
    host_delay_s: a burst takes a random time of up to this to reach its device, and is dropped if
    that makes it late.
    uplink_loss, downlink_loss: the share of bursts that vanish on their way.
    """

    def __init__(
        self,
        station: StationEnd,
        users: Mapping[int, UserEnd],
        antennas: int,
        backoff_db: float,
        /,  # `station` is also an option of the radio
        downlink_snr_db: float | None = None,
        wander_ppm_per_s: float = 0.05,
        host_delay_s: float = 0.005,
        uplink_loss: float = 0.0,
        downlink_loss: float = 0.0,
        **options: Any,
    ) -> None:
        self.station, self._terms = station, station.terms
        frame = self._terms.frame
        given = RadioSettings(frame, antennas, **options)
        self.truth = RadioSettings(frame, antennas, **{**options, "clock_ppm": 0})
        self._radio = _kernels.VirtualRadio(frame, self.truth)
        self._random = np.random.default_rng([given.seed, 1])
        self._host_delay_s = checks.number("host_delay_s", host_delay_s, 0, 1)
        self._uplink_loss = checks.number("uplink_loss", uplink_loss, 0, 1)
        self._downlink_loss = checks.number("downlink_loss", downlink_loss, 0, 1)
        self._losses = np.random.default_rng([given.seed, 2])
        self._amplitude = 10 ** (backoff_db / 20)  # the SNR is that of a user at its full power
        wander = checks.number("wander_ppm_per_s", wander_ppm_per_s, 0, 10) / 1e6
        self.users = {
            user: VirtualUser(
                end,
                Crystal(given.users[user].clock_error, wander * self._random.choice([-1.0, 1.0])),
                round(self._random.uniform(1, 100) * frame.sample_rate),
                self._downlink(user, downlink_snr_db),
            )
            for user, end in users.items()
        }
        if any(abs(user.crystal.error) > 5e-4 for user in self.users.values()):
            raise ValueError("with a downlink, clock_ppm must lie within -500 to 500")
        self._uplinks = [_Line() for _ in range(frame.users)]
        self._worker = ThreadPoolExecutor(1)
        self._position = self.late_bursts = 0

    @property
    def now_s(self) -> float:
        return self._position / self._terms.frame.sample_rate

    @property
    def finished(self) -> bool:
        """Whether every user has sent its file."""
        return all(
            # What no acknowledgement vouches for must first leave the air.
            user.end.finished and (user.end.sender.answered or not self._uplinks[number].bursts)
            for number, user in self.users.items()
        )

    def step(self) -> list[tuple[int, Complexes]]:
        """Run for STEP_S. Return the array's samples, as (first sample, (antennas, samples))."""
        first = self._position
        self._position += round(STEP_S * self._terms.frame.sample_rate)
        sent = np.array([line.take(self._position) for line in self._uplinks])
        received = self._worker.submit(self._radio.exchange, sent)
        for burst in self.station.advance(first, self._position - first):
            if self._is_late(burst.first / self._terms.frame.sample_rate):
                self.late_bursts += 1
                continue
            for user in self.users.values():
                self._send_down(user, burst)
        for number, user in self.users.items():
            self._run_user(user, self._uplinks[number])
        return list(received.result())

    def _is_late(self, time_s: float) -> bool:
        return bool(time_s < self.now_s + self._random.uniform(0, self._host_delay_s))

    def _send_down(self, user: VirtualUser, burst: TimedBurst) -> None:
        frame = self._terms.downlink_frame
        time_s = burst.first / frame.sample_rate
        if not user.shadowed and self._losses.random() >= self._downlink_loss:
            own_s, pace = user.crystal.own_s(time_s), 1 / user.crystal.pace(time_s)
            user.downlink.bursts.append(self._carried(burst, own_s, pace, frame.carrier_frequency))

    def _run_user(self, user: VirtualUser, uplink: _Line) -> None:
        rate = self._terms.frame.sample_rate
        sent = user.downlink.take(round(user.crystal.own_s(self.now_s) * rate))
        for first, samples in user.radio.exchange(sent[None]):
            for burst in user.end.advance(user.zero + first, samples[0]):
                time_s = user.crystal.true_s((burst.first - user.zero) / rate)
                if self._is_late(time_s):
                    user.late_bursts += 1
                elif self._losses.random() >= self._uplink_loss:
                    pace = user.crystal.pace(time_s)
                    uplink.bursts.append(self._carried(burst, time_s, pace, self._terms.frequency))

    def _carried(self, burst: TimedBurst, time_s: float, pace: float, carrier: float) -> TimedBurst:
        """One crystal drives a device's samples and its carrier."""
        rate = self._terms.frame.sample_rate
        return retimed(
            burst.samples, time_s * rate, pace, (pace - 1) * carrier / rate, self._amplitude
        )

    def _downlink(self, user: int, snr_db: float | None) -> Any:
        """It has the uplink's paths. At another frequency their phases and shifts differ."""
        frame, truth = self._terms.downlink_frame, self.truth
        paths = truth.channels[user]
        gains = abs(paths.gains[:, :1]) * np.exp(2j * np.pi * self._random.random((paths.paths, 1)))
        doppler_hz = paths.doppler_hz * frame.carrier_frequency / self._terms.frequency
        channel = phy.Channel(frame, paths.delay_s, doppler_hz, gains)
        power = float(paths.path_powers.sum())
        if power:
            channel.gains /= np.float32(math.sqrt(channel.power))
        own = truth.users[user]
        swing_db = own.swing_db if snr_db is None else 0
        if snr_db is None:
            snr_db = min(10 * math.log10(max(power, 1e-10) / max(truth.noise_variance, 1e-30)), 200)
        settings = RadioSettings(
            frame,
            1,
            snr_db=checks.number("downlink_snr_db", snr_db, -200),
            seed=(truth.seed + 1 + user) % 2**63,
            impairments=truth.impairments,
            channels=[channel],
            arrival_s=own.arrival_s,
            swing_db=swing_db,
            swing_period_s=own.swing_period_s,
            dead_antennas=(),
            overflows=(),
            overflows_per_s=0,
        )
        return _kernels.VirtualRadio(frame, settings)
