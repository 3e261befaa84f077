# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices a device that has stopped, which gr-uhd does not report: its blocks just wait."""

import time

FIRST_S = 15.0  # for the first samples
STALL_S = 3.0


class Watchdog:
    def __init__(self, fault: str) -> None:
        self._fault = fault
        self._count, self._since = 0, float("inf")

    def check(self, count: int, waiting: bool = True) -> None:
        """Raise ValueError if `count` has stood still for long, while more was due."""
        now = time.monotonic()
        if count != self._count or not waiting or self._since > now:
            self._count, self._since = count, now
        elif now - self._since > (STALL_S if count else FIRST_S):
            raise ValueError(
                f"the device {self._fault} for {now - self._since:.0f} s: check its cable, power "
                "and link, and then switch it off and on"
            )
