# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's goodput over the latest steps of air time, as a line of bars."""

import collections
import math
import sys
from collections.abc import Sequence

_STEP_S = 0.25  # at least
_STEPS = 32


class Goodput:
    def __init__(self, users: int) -> None:
        self._time_s, self._bytes = 0.0, [0] * users
        self._steps: collections.deque[list[float]] = collections.deque(maxlen=_STEPS)  # bit/s

    def add(self, time_s: float, total_bytes: Sequence[int]) -> None:
        """Take each user's count so far."""
        if (step_s := time_s - self._time_s) >= _STEP_S:
            pairs = zip(total_bytes, self._bytes, strict=True)
            self._steps.append([8 * (now - before) / step_s for now, before in pairs])
            self._time_s, self._bytes = time_s, list(total_bytes)

    def latest_bit_s(self, user: int) -> float:
        return self._steps[-1][user] if self._steps else math.nan

    def bars(self, user: int) -> str:
        """All users share one scale."""
        marks = "_▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else "_.:-=+*#@"
        most = max(map(max, self._steps), default=0) or 1
        return "".join(marks[math.ceil(8 * step[user] / most)] for step in self._steps)
