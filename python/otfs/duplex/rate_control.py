# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses a sender's rate, at its receiver. It sees SINRs, CRCs and times, never samples."""

import collections
import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..phy.coding.packets import RATES
from ..phy.math.arrays import Reals
from ..phy.waveform.frame import MODULATIONS

# The SINR at which each of RATES loses half of its packets in Gaussian noise, on `narrow`.
NEEDED_DB = np.array(
    [-1.8, 0.7, 2.8, 4.0, 5.1, 6.1, 8.5, 9.9, 11.3, 13.6, 15.2, 16.9, 18.1, 20.1, 22.2]
)
_BITS = np.array([float(2 * (MODULATIONS.index(m) + 1) * Fraction(c[5:])) for m, c in RATES])
_SLOPE_DB = 0.3  # of the logistic chance of a packet, given its measured SINR
_MEMORY_S, _LONG_MEMORY_S = 0.03, 0.4
_DELAY_S = 0.05  # from a packet to the first one that is sent at the rate chosen from it
_RIPPLE_DB = 0.5  # a smaller fall of the SINR is no trend
# Of each rate's offset, after a surprise at one rate. Further passes gain more at a higher SINR.
_STEPS_DB = 0.25 * np.exp(-abs(NEEDED_DB - NEEDED_DB[:, None]) / 10)
_MOST_OFFSET_DB = 6.0
_TRIAL_S = 0.01  # so that one beacon carries it
_PAUSES_S = (0.08, 0.64)  # between trials: after one that succeeds, and at most


class RateControl:
    """`rate` is the index into RATES that would have carried most over the latest frames.

    An outer loop moves `offsets_db` until the chances that the SINRs give agree with the CRCs. It
    takes up what further passes gain, and what the SINR does not show. Packets that all arrive
    say nothing of a faster rate, so that is tried now and then. A trial ends before its result
    is known, since a whole round trip of packets would otherwise be at stake.
    """

    def __init__(self, offset_db: float = 0.0) -> None:
        self.rate = self._best = 0
        self.offsets_db = np.full(len(RATES), offset_db)
        self._chances = np.zeros((2, len(RATES)))  # over a short and a long memory
        self._choices: collections.deque[tuple[float, list[int]]] = collections.deque(maxlen=256)
        self._lead = 0.0  # of the long memory's choices over the short one's, in bits a symbol
        self._heard_s = self._trial_s = -math.inf
        self._pause_s = _PAUSES_S[0]
        self._quick_db = self._slow_db = 0.0  # means of the SINR

    def hear(self, time_s: float, sinr_db: float, rate: int, delivered: bool) -> None:
        """Take a packet that was sent at any rate."""
        if not math.isfinite(time_s + sinr_db):
            return
        gap_s, self._heard_s = abs(time_s - self._heard_s), time_s
        margins_db = sinr_db + self.offsets_db - NEEDED_DB
        moved_db = self.offsets_db + _STEPS_DB[rate] * (delivered - _chance(margins_db[rate]))
        self.offsets_db = np.minimum(np.maximum(moved_db, -_MOST_OFFSET_DB), _MOST_OFFSET_DB)
        if delivered and rate > self._best:
            self._pause_s = _PAUSES_S[0]
        self._best = self._choose(time_s, gap_s, margins_db, self._fall_db(sinr_db, gap_s))
        busy = delivered and rate >= self._best and gap_s < _MEMORY_S
        if busy and abs(time_s - self._trial_s) > self._pause_s:
            self._trial_s, self._pause_s = time_s, min(2 * self._pause_s, _PAUSES_S[1])
        self.rate = min(self._best + (abs(time_s - self._trial_s) < _TRIAL_S), len(RATES) - 1)

    def _choose(self, time_s: float, gap_s: float, margins_db: Reals, fall_db: float) -> int:
        """A fade as short as a round trip is over before a choice is on the air. So a short and a
        long memory both choose, and the one whose late choices have carried more is followed.
        """
        chances = _chance(margins_db - np.array([[fall_db], [0]]))
        gains = np.array([[_gain(gap_s, _MEMORY_S)], [_gain(gap_s, _LONG_MEMORY_S)]])
        self._chances += gains * (chances - self._chances)
        # A loss counts twice, since it also holds up the bytes behind it.
        worth = _BITS * self._chances**2
        worth[:, 0] += 0.01  # for when nothing has a chance
        self._choices.append((time_s, worth.argmax(axis=1).tolist()))
        while len(self._choices) > 1 and abs(time_s - self._choices[1][0]) >= _DELAY_S:
            self._choices.popleft()
        short, long = (float(_BITS[rate] * chances[1, rate]) for rate in self._choices[0][1])
        self._lead += _gain(gap_s, _LONG_MEMORY_S) * (long - short - self._lead)
        return self._choices[-1][1][self._lead > 0]

    def _fall_db(self, sinr_db: float, gap_s: float) -> float:
        """Return how far the SINR will fall before a choice is on the air.

        A rise is not foreseen, since too high a guess loses all.
        """
        self._quick_db += _gain(gap_s, _MEMORY_S) * (sinr_db - self._quick_db)
        self._slow_db += _gain(gap_s, 2 * _MEMORY_S + _DELAY_S) * (sinr_db - self._slow_db)
        return max(self._slow_db - self._quick_db - _RIPPLE_DB, 0.0)


def _chance(margin_db: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(margin_db / (2 * _SLOPE_DB))


def _gain(gap_s: float, memory_s: float) -> float:
    return -math.expm1(-gap_s / memory_s)
