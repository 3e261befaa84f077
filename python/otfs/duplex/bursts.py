# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts with a time on a device's clock."""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernels, phy
from ..phy.math.arrays import Complexes

_LEADING_SAMPLES = 8  # for the ripple before a burst that lies between samples
_SPARE_SAMPLES = 32  # those, and the zeros that flush a device's filters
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
    first = math.floor(start) - _LEADING_SAMPLES
    count = round(len(samples) / pace) + _SPARE_SAMPLES
    return TimedBurst(
        first, _kernels.retime(samples, (first - start) * pace, pace, cycles, amplitude, count)
    )


class BurstMaker:
    """Turns payloads into one sender's numbered bursts, `backoff_db` under full scale."""

    def __init__(self, frame: phy.Frame, user: int, code: str, backoff_db: float) -> None:
        self._format, self._transmitter = (
            phy.PacketFormat(frame, code),
            phy.Transmitter(frame, user),
        )
        self._preamble = _kernels.preamble(frame, user)
        self.backoff_db, self._amplitude = backoff_db, 10 ** (-backoff_db / 20)
        self.payload_bytes = self._format.payload_bytes
        self.bursts = self.reduced = 0

    def make(self, payload: bytes, bundle: bool = False) -> Complexes:
        bits = self._format.encode(self._transmitter.user, self.bursts, payload, bundle)
        samples = np.concatenate([self._preamble, self._transmitter.transmit(bits)])
        most = _HIGHEST_PEAK / float(abs(samples).max())
        self.bursts += 1
        self.reduced += most < self._amplitude
        samples *= np.float32(min(most, self._amplitude))
        return samples


def flushed(samples: Complexes, first: int) -> TimedBurst:
    """Return a burst on whole samples, with its zeros."""
    return TimedBurst(first, np.concatenate([samples, np.zeros(_SPARE_SAMPLES, np.complex64)]))
