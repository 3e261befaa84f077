# SPDX-License-Identifier: GPL-3.0-or-later
"""What each burst of the downlink says. docs/packet-format.md defines the format."""

import struct
from typing import NamedTuple

VERSION = 1
EVERYONE = 255
_HEAD = struct.Struct(">BIIQHihbBI")
HEAD_BYTES = _HEAD.size


class Report(NamedTuple):
    """What was left of a user's errors in one of its probes."""

    probe_slot: int
    late_s: float
    offset_hz: float
    excess_db: float  # over the power that the base station wants


class Beacon(NamedTuple):
    run: int  # drawn when the base station starts
    settings: int  # a checksum of what both ends must share
    slot: int  # in which this is sent
    report: Report | None = None
    destination: int = EVERYONE  # of the bundle
    sequence: int = 0  # counts that destination's bundles
    bundle: bytes = b""

    def pack(self) -> bytes:
        age, errors = 0, (0, 0, 0)
        if self.report and 0 < self.slot - self.report.probe_slot < 2**16:
            probe_slot, late_s, offset_hz, excess_db = self.report
            age = self.slot - probe_slot
            errors = (_signed(late_s * 1e9, 32), _signed(offset_hz, 16), _signed(excess_db * 2, 8))
        head = (VERSION, self.run, self.settings, self.slot, age, *errors)
        return _HEAD.pack(*head, self.destination, self.sequence % 2**32) + self.bundle

    @classmethod
    def unpack(cls, payload: bytes) -> "Beacon | None":
        """Return None for anything that is no beacon of this version."""
        if len(payload) < HEAD_BYTES or payload[0] != VERSION:
            return None
        _, run, settings, slot, age, late_ns, hz, half_db, *to = _HEAD.unpack_from(payload)
        report = Report(slot - age, late_ns / 1e9, hz, half_db / 2) if age else None
        return cls(run, settings, slot, report, to[0], to[1], payload[HEAD_BYTES:])


def _signed(value: float, bits: int) -> int:
    most = (1 << bits - 1) - 1
    return max(-most, min(most, round(value)))
