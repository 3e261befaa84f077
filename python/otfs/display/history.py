# SPDX-License-Identifier: GPL-3.0-or-later
"""What the live view remembers of the tap's readings, and what it says of them."""

import collections
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..duplex.words import rate_name
from ..phy.coding.packets import RATES
from ..phy.math.arrays import Reals

GONE_S = 2.0  # of silence, after which the lock or a user is lost
_MOST_POINTS = 300
_GOODPUT_S = 0.3  # of air time


class Remark(NamedTuple):
    text: str
    mood: Literal["good", "plain", "wary", "bad"]


@dataclass
class Sums:
    """One user's sums over some frames, as the tap gives them."""

    frames: int = 0
    outside_guards: int = 0
    snr: float = 0.0
    variance: float = 0.0
    delivered: int = 0
    missed: int = 0
    scored: int = 0
    error_rate: float = 0.0
    goodput_bytes: int = 0
    air_s: float = 0.0
    rated: int = 0
    rate: float = 0.0
    resent: int = 0

    def add(self, more: Mapping[str, float]) -> None:
        for name, value in more.items():
            setattr(self, name, getattr(self, name) + value)

    @property
    def snr_db(self) -> float:
        return self._mean_db(self.snr)

    @property
    def evm_db(self) -> float:
        return self._mean_db(self.variance)

    @property
    def packets(self) -> int:
        return self.delivered + self.missed

    @property
    def loss_percent(self) -> float:
        return 100 * self.missed / self.packets if self.packets else math.nan

    @property
    def ber(self) -> float:
        return self.error_rate / self.scored if self.scored else math.nan

    @property
    def mean_rate(self) -> float:
        """An index into RATES."""
        return min(max(self.rate / self.rated, 0), len(RATES) - 1) if self.rated else math.nan

    def _mean_db(self, total: float) -> float:
        return 10 * math.log10(total / self.frames) if 0 < total < math.inf else math.nan


class UserHistory:
    """`points` has (time_s, snr_db, evm_db, loss_percent, ber, rate, Mbit/s) for each busy step."""

    def __init__(self) -> None:
        self.total = Sums()
        self.latest = Sums()  # of the last reading in which it was heard
        self.heard_s = -math.inf
        self.control = ""  # its state and errors, if a downlink locks it
        self.rate = ""  # if that is chosen for it
        self.points: collections.deque[tuple[float, ...]] = collections.deque(
            maxlen=_MOST_POINTS + 1
        )
        self._step = Sums()
        self._bytes = self._air_s = 0.0

    def add(self, sums: Mapping[str, Any], now_s: float) -> None:
        self.total.add(sums)
        self._step.add(sums)
        if sums["frames"]:
            self.latest, self.heard_s = Sums(**sums), now_s
        if sums["rated"]:
            self.rate = rate_name(round(Sums(**sums).mean_rate))

    def end_step(self, now_s: float) -> None:
        step, self._step = self._step, Sums()
        # The bytes behind a lost packet all come at once, so the goodput has a longer memory.
        kept = math.exp(-step.air_s / _GOODPUT_S)
        self._bytes = kept * self._bytes + step.goodput_bytes
        self._air_s = kept * self._air_s + step.air_s
        goodput = 8e-6 * self._bytes / self._air_s if step.air_s else math.nan
        # A pause between two frames is bridged, and a silence leaves a gap.
        if step.frames or step.packets or step.scored or now_s - self.heard_s > GONE_S:
            levels = (step.snr_db, step.evm_db, step.loss_percent, step.ber)
            self.points.append((now_s, *levels, step.mean_rate, goodput))


class History:
    """Holds a bounded number of points, however long it runs and however far back it looks."""

    def __init__(self, users: int, history_s: float) -> None:
        self.users = [UserHistory() for _ in range(users)]
        self.history_s = history_s
        self.now_s = 0.0  # stands still once the flowgraph has stopped
        self.frames = 0
        self.stopped = False
        self.overflows: int | None = None  # None without a synchroniser
        self.lost_samples = 0
        self._overflow_s = self._step_s = -math.inf

    def add(self, reading: Mapping[str, Any], now_s: float) -> bool:
        """Take a reading of the tap, and return whether the picture may have changed."""
        news = reading["frames"] or any(any(sums.values()) for sums in reading["users"])
        if self.stopped and reading["stopped"] and not news:
            return False
        self.now_s, self.stopped = now_s, reading["stopped"]
        self.frames += reading["frames"]
        if "overflows" in reading:
            if reading["overflows"] > (self.overflows or 0):
                self._overflow_s = now_s
            self.overflows, self.lost_samples = reading["overflows"], reading["lost_samples"]
        for user, sums in zip(self.users, reading["users"], strict=True):
            user.add(sums, now_s)
        if self.stopped or now_s - self._step_s >= self.history_s / _MOST_POINTS:
            self._step_s = now_s
            for user in self.users:
                user.end_step(now_s)
        return True

    def curves(self, user: int) -> Reals:
        """Return a user's `points`, with times in seconds from now: (7, points)."""
        points = np.array(self.users[user].points, float).reshape(-1, 7)
        points[:, 0] -= self.now_s
        return np.asarray(points[points[:, 0] >= -self.history_s].T)

    def heard(self, user: int) -> bool:
        return self.now_s - self.users[user].heard_s <= GONE_S

    def outside_guards(self, user: int) -> bool:
        latest = self.users[user].latest
        return self.heard(user) and 2 * latest.outside_guards > latest.frames

    def lock(self) -> Remark:
        silence_s = self.now_s - max(user.heard_s for user in self.users)
        if self.stopped:
            return Remark("Stopped", "plain")
        if silence_s == math.inf:
            return Remark("Searching", "wary")
        if silence_s > GONE_S:
            return Remark(f"No lock for {silence_s:.0f} s", "bad")
        if any(map(self.outside_guards, range(len(self.users)))):
            return Remark("Outside the guards: too fast or too late for the frame", "bad")
        return Remark("Locked", "good")

    def overflow(self) -> Remark:
        if self.overflows is None:
            return Remark("", "plain")
        if not self.overflows:
            return Remark("No overflows", "good")
        text = f"{counted(self.overflows, 'overflow')}, {self.lost_samples:,} samples lost"
        recent = not self.stopped and self.now_s - self._overflow_s <= GONE_S
        return Remark(text, "bad" if recent else "wary")

    def user_state(self, user: int, brief: bool = False) -> Remark:
        """brief: leaves a locked user's errors out."""
        own = self.users[user]
        if not self.heard(user):
            return Remark("not heard", "wary")
        if self.outside_guards(user):
            return Remark("outside the guards", "bad")
        if not own.control:
            return Remark(self.losses(user), "plain")
        control = own.control.partition(",")[0] if brief else own.control
        mood: Literal["wary", "plain"] = "wary" if control.startswith("joining") else "plain"
        return Remark("; ".join(filter(None, (control, own.rate))), mood)

    def losses(self, user: int, brief: bool = False) -> str:
        total = self.users[user].total
        if not total.packets:
            return f"BER {total.ber:.1e}" if total.scored else ""
        resent = f", resent {total.resent:,}" if total.resent and not brief else ""
        return f"lost {total.missed:,} of {total.packets:,}{resent}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
