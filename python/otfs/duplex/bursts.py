# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts with a time on a device's clock."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from .. import _kernels, phy
from ..phy.math.arrays import Complexes

# A device keys its amplifier at a burst's first sample, and cuts it off at the last.
LEADING_SAMPLES = 16  # they also hold the ripple before a burst that lies between samples
_TRAILING_SAMPLES = 32  # they flush the device's filters
_HIGHEST_PEAK = 0.9


class TimedBurst(NamedTuple):
    first: int  # samples since the device's time 0
    samples: Complexes

    @property
    def end(self) -> int:
        return self.first + len(self.samples)


def retimed(
    samples: Complexes, start: float, pace: float, cycles: float, amplitude: float = 1.0
) -> TimedBurst:
    """Return a burst that begins at a fractional sample, runs `pace` times as fast, and is shifted.

    cycles: the shift, in cycles a sample.
    """
    first = math.floor(start) - LEADING_SAMPLES
    count = LEADING_SAMPLES + round(len(samples) / pace) + _TRAILING_SAMPLES
    return TimedBurst(
        first, _kernels.retime(samples, (first - start) * pace, pace, cycles, amplitude, count)
    )


class BurstMaker:
    """Turns payloads into one sender's numbered bursts, `backoff_db` under full scale.

    code: with "auto" it has all of phy.RATES, and otherwise one rate, which any index names.
    """

    def __init__(self, frame: phy.Frame, user: int, code: str, backoff_db: float) -> None:
        self._formats = (
            [phy.MarkedFormat(frame, rate) for rate in range(len(phy.RATES))]
            if code == "auto"
            else [phy.PacketFormat(frame, code)]
        )
        frames = {each.frame.modulation: each.frame for each in self._formats}
        self._transmitters = {name: phy.Transmitter(each, user) for name, each in frames.items()}
        self._sizes = [each.payload_bytes for each in self._formats]
        self._user, self._preamble = user, _kernels.preamble(frame, user)
        self.backoff_db, self._amplitude = backoff_db, 10 ** (-backoff_db / 20)
        self.bursts = self.reduced = 0

    def payload_bytes(self, rate: int) -> int:
        return self._sizes[min(rate, len(self._sizes) - 1)]

    def make(self, payload: bytes, kind: type[phy.Packet] = phy.Packet) -> Complexes:
        """It uses the slowest rate that holds the payload, since a burst is no longer for that."""
        chosen = self._formats[bisect.bisect_left(self._sizes, len(payload))]
        bits = chosen.encode_packet(self._user, kind(self.bursts, payload))
        frame = self._transmitters[chosen.frame.modulation].transmit(bits)
        samples = np.concatenate([self._preamble, frame])
        most = _HIGHEST_PEAK / float(abs(samples).max())
        self.bursts += 1
        self.reduced += most < self._amplitude
        samples *= np.float32(min(most, self._amplitude))
        return samples


def padded(samples: Complexes, start: int) -> TimedBurst:
    """Return a burst that begins at a whole sample, between its zeros."""
    burst = np.zeros(LEADING_SAMPLES + len(samples) + _TRAILING_SAMPLES, np.complex64)
    burst[LEADING_SAMPLES:-_TRAILING_SAMPLES] = samples
    return TimedBurst(start - LEADING_SAMPLES, burst)
