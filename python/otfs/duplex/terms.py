# SPDX-License-Identifier: GPL-3.0-or-later
"""What a base station and its users must agree on, and what follows from it."""

import json
import math
import zlib

from .. import _blocks, phy
from ..phy.coding.packets import RECEIVER_CODES
from ..phy.math import checks
from .schedule import Schedule

LEAD_S = 0.02
MOST_LEAD_S = 0.1
_LONGEST_SLOT_S = 0.025  # several beacons must fit into the time for which a user holds on
_LEAST_PACKET_BYTES = 51  # at the slowest rate: a beacon's head, and an acknowledgement or a piece
_MOST_DOWNLINK_RATE = 2e6  # samples a second that a user decodes in half of one core


def poll_s(lead_s: float) -> float:
    """Return how long a sender awaits an acknowledgement: a round trip, and a lost beacon."""
    return 2 * lead_s + 0.03


class Terms:
    """frequency, downlink_frequency: the two carriers in Hz. None is the frame's."""

    def __init__(
        self, frame: phy.Frame, code: str, downlink_frequency: float, frequency: float | None = None
    ) -> None:
        self.frame, self.code = frame, checks.choice("code", code, RECEIVER_CODES)
        given = frame.carrier_frequency if frequency is None else frequency
        self.frequency = checks.number("frequency", given, 1, 1e12)
        carrier = checks.number("downlink_frequency", downlink_frequency, frame.sample_rate, 1e12)
        if abs(carrier - self.frequency) < frame.sample_rate:
            raise ValueError(
                f"downlink_frequency = {carrier:g} overlaps the uplink at {self.frequency:g} Hz: "
                f"put them at least {frame.sample_rate:g} Hz apart, and far more on real radios"
            )
        self.downlink_frame = frame.replace(
            users=1,
            pilot="csep",
            pilot_delay=frame.core_length,
            modulation="qpsk",
            carrier_frequency=carrier,
        )
        self.slot_samples: int = _blocks.burst_timer.slot_samples(frame)
        self.schedule = Schedule(
            frame.users,
            self.slot_samples / frame.sample_rate,
            max(frame.guard_delay, 2) * frame.delay_bin_s,
            max(frame.guard_doppler, 2) / 2 * frame.doppler_bin_hz,
            math.ceil(frame.sample_rate / _MOST_DOWNLINK_RATE),
        )
        if self.schedule.slot_s > _LONGEST_SLOT_S:
            raise ValueError(
                f"a burst lasts {self.schedule.slot_s:.3g} s, but a downlink needs one within "
                f"{_LONGEST_SLOT_S} s: lower doppler_bins, or raise subcarrier_spacing"
            )
        if min(frame.data_cells, self.downlink_frame.data_cells) // 12 < _LEAST_PACKET_BYTES:
            raise ValueError(
                "the frame is too small for a downlink: use more delay_bins or doppler_bins"
            )
        shared = [frame.to_dict(), self.code, round(self.frequency)]
        self.checksum = zlib.crc32(json.dumps(shared, sort_keys=True).encode())
