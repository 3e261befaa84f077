# SPDX-License-Identifier: GPL-3.0-or-later
"""What each burst of the downlink says. docs/packet-format.md defines the format."""

import struct
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from .segments import Feedback

VERSION = 2
EVERYONE = 255
_HEAD = struct.Struct(">BIIQB")
_REPORT = struct.Struct(">Hihb")
_ADDRESS = struct.Struct(">BI")
ADDRESS_BYTES = _ADDRESS.size
_HAS_REPORT, _DEAF, _COUNT = 0x80, 0x40, 0x3F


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
    feedback: Mapping[int, Feedback] = MappingProxyType({})  # on those users' uplinks
    deaf: bool = False  # the base station is not told which packets arrive
    destination: int = EVERYONE  # of the segment
    number: int = 0  # counts that destination's segments
    segment: bytes = b""

    def pack(self) -> bytes:
        flags, parts = len(self.feedback) | _DEAF * self.deaf, []
        if self.report and 0 < self.slot - self.report.probe_slot < 2**16:
            probe_slot, late_s, offset_hz, excess_db = self.report
            errors = (_signed(late_s * 1e9, 32), _signed(offset_hz, 16), _signed(excess_db * 2, 8))
            parts.append(_REPORT.pack(self.slot - probe_slot, *errors))
            flags |= _HAS_REPORT
        parts += [bytes([user]) + each.pack() for user, each in self.feedback.items()]
        if self.segment:
            parts += _ADDRESS.pack(self.destination, self.number % 2**32), self.segment
        return _HEAD.pack(VERSION, self.run, self.settings, self.slot, flags) + b"".join(parts)

    @classmethod
    def unpack(cls, payload: bytes) -> "Beacon | None":
        """Return None for anything that is no beacon of this version."""
        try:
            version, run, settings, slot, flags = _HEAD.unpack_from(payload)
            rest, report, feedback = payload[_HEAD.size :], None, {}
            if flags & _HAS_REPORT:
                age, late_ns, hz, half_db = _REPORT.unpack_from(rest)
                report = Report(slot - age, late_ns / 1e9, hz, half_db / 2)
                rest = rest[_REPORT.size :]
            for _ in range(flags & _COUNT):
                user = rest[0]
                feedback[user], rest = Feedback.unpack(rest[1:])
            to, number = _ADDRESS.unpack_from(rest) if rest else (EVERYONE, 0)
        except (struct.error, IndexError, ValueError):
            return None
        control = (run, settings, slot, report, feedback, bool(flags & _DEAF))
        return cls(*control, to, number, rest[ADDRESS_BYTES:]) if version == VERSION else None


def _signed(value: float, bits: int) -> int:
    most = (1 << bits - 1) - 1
    return max(-most, min(most, round(value)))
