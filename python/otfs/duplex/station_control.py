# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's part of the control: it measures probes, and says what is left."""

import math
from typing import NamedTuple

from .messages import Report
from .schedule import Schedule

_GONE_ROUNDS = 3.5


class _Probe(NamedTuple):
    report: Report
    power_db: float
    noise_db: float
    fits: bool


class StationControl:
    """`report` is the latest, for the next beacons. All times are the base station's.

    enough_db: the SNR below which no user is told to lower its power.
    spread_db: how far above the weakest a user may stay in any case.
    """

    def __init__(self, schedule: Schedule, enough_db: float, spread_db: float = 3.0) -> None:
        self._schedule, self._enough_db, self._spread_db = schedule, enough_db, spread_db
        self._latest: dict[int, _Probe] = {}
        self.report: Report | None = None

    def hear(
        self, user: int, arrival_s: float, offset_hz: float, power_db: float, snr_db: float
    ) -> None:
        """Take a user's preamble. Only its probes count, since it is alone in those."""
        schedule = self._schedule
        if not math.isfinite(arrival_s + offset_hz + power_db + snr_db):
            return
        slot = schedule.probe_at(arrival_s)
        if slot is None or schedule.prober(slot) != user:
            return
        heard = self._heard(arrival_s)
        before = heard.pop(user, None)
        # A strong user's own faults pass for noise, so the lowest floor is the true one.
        noise_db = min([power_db - snr_db, *(probe.noise_db for probe in heard.values())])
        weakest_db = min([power_db, *(probe.power_db for probe in heard.values())])
        wanted_db = max(weakest_db + self._spread_db, noise_db + self._enough_db)
        late_s = arrival_s - schedule.place(slot) * schedule.slot_s
        self.report = Report(slot, late_s, offset_hz, power_db - wanted_db)
        fits = before is not None and schedule.misfit(self.report) <= 1 + before.fits
        self._latest = {
            **self._latest,
            user: _Probe(self.report, power_db, power_db - snr_db, fits),
        }

    def states(self, now_s: float) -> list[tuple[str, Report | None]]:
        """Return "not heard", "joining" or "locked" for each user, with its latest report."""
        heard = self._heard(now_s)
        return [
            ("locked" if heard[user].fits else "joining", heard[user].report)
            if user in heard
            else ("not heard", None)
            for user in range(self._schedule.users)
        ]

    def _heard(self, now_s: float) -> dict[int, _Probe]:
        since = (now_s - _GONE_ROUNDS * self._schedule.round_s) / self._schedule.slot_s
        return {user: each for user, each in self._latest.items() if each.report.probe_slot > since}
