# SPDX-License-Identifier: GPL-3.0-or-later
"""Who may send in which slot, and how exactly."""

from typing import NamedTuple

from .messages import Report

CYCLE_SLOTS = 32
WINDOW_SLOTS = 2  # at the start of each cycle, for one user's probe
# Of the lead, for a burst's way to the device. A skipped slot loses no data, and a late burst does.
LEAST_LEAD_SHARE = 0.5
_BEACON_GAP_S = 0.0105  # at most, where slots are shorter


class Schedule(NamedTuple):
    """Slot n begins at n * slot_s of the base station's time."""

    users: int
    slot_s: float
    guard_s: float  # the span of delays that the frame holds
    guard_hz: float  # the Doppler shift that it holds, to either side
    data_stride: int = 1  # the downlink may carry data in one slot of so many

    def prober(self, slot: int) -> int | None:
        """Return the user whose window begins in a slot, if one does."""
        return None if slot % CYCLE_SLOTS else slot // CYCLE_SLOTS % self.users

    def is_shared(self, slot: int) -> bool:
        return slot % CYCLE_SLOTS >= WINDOW_SLOTS

    def place(self, slot: int) -> float:
        """Return when a burst is to arrive, in slots. A probe has half a slot free on each side."""
        return slot + 0.5 * (self.prober(slot) is not None)

    def probe_at(self, time_s: float) -> int | None:
        """Return the slot of the probe that may arrive at a time."""
        slot = round(time_s / self.slot_s / CYCLE_SLOTS) * CYCLE_SLOTS
        return slot if abs(time_s / self.slot_s - self.place(slot)) < 0.75 else None

    def allows_data(self, slot: int) -> bool:
        """Whether the base station may send data in a slot."""
        return slot % self.data_stride == 0 or self.needs_beacon(slot)

    def needs_beacon(self, slot: int) -> bool:
        """Whether the base station sends in a slot even if it has no data."""
        return slot % self.beacon_slots == 0

    def is_for_all(self, slot: int) -> bool:
        """Whether a slot's beacon keeps to the slowest rate, so that any user can hold its lock."""
        return slot % (self.beacon_slots * (1 + (self.slot_s < _BEACON_GAP_S))) == 0

    @property
    def beacon_slots(self) -> int:
        return max(1, int(_BEACON_GAP_S / self.slot_s))

    @property
    def round_s(self) -> float:
        """Between two probes of one user."""
        return self.users * CYCLE_SLOTS * self.slot_s

    @property
    def tolerance_s(self) -> float:
        return self.guard_s / 4

    @property
    def tolerance_hz(self) -> float:
        return self.guard_hz / 3

    def misfit(self, report: Report) -> float:
        """Return a probe's largest error, where 1 is the most with which a user may join."""
        timing, frequency = report.late_s / self.tolerance_s, report.offset_hz / self.tolerance_hz
        return max(abs(timing), abs(frequency), report.excess_db / 6)
