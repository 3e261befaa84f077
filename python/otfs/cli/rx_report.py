# SPDX-License-Identifier: GPL-3.0-or-later
"""What `rx` shows: the levels, a table of the users, their locks, and what to correct."""

import math
from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from .. import phy
from ..blocks.packets import packet_receiver
from ..duplex import words
from ..duplex.messages import EVERYONE
from ..duplex.terms import MOST_LEAD_S
from ..radio import status, usrp_array_source, usrp_base_station
from . import devices
from .findings import front_end_advice
from .goodput import Goodput


class Report:
    """One moment of a reception. Without `add_users` it has only the array's part."""

    def __init__(self, frame: phy.Frame, source: usrp_array_source) -> None:
        self._frame, self._source, self._array = frame, source, source.statistics()
        self._virtual = source.gain_room_db is None
        self._samples, self._idle = self._array["samples"], False
        self._parts: list[RenderableType] = []
        self._advice: list[str] = []

    def parts(self) -> list[RenderableType]:
        levels = " ".join(f"{level:.0f}" for level in self._array["level_db"])
        heading = (
            f"{self._samples / self._frame.sample_rate:.2f} s received, "
            f"{self._array['overflows']:,} overflows. Levels: {levels} dBFS."
        )
        return [Text(heading), *self._parts]

    def advice(self) -> list[str]:
        of_array = status.array_advice(self._array, self._source.gain_room_db, self._idle)
        return [*of_array, *self._advice]

    def add_users(
        self, receiver: packet_receiver, listener: status.Listener, goodput: Goodput
    ) -> None:
        counts = receiver.statistics()
        self._samples = counts["samples"]
        packets = [user["packets"] for user in counts["users"]]
        latest, recent = listener.records(self._samples / self._frame.sample_rate)
        self._idle = any(packets) and not recent
        records = latest if self._idle else recent
        self._advice += front_end_advice(records)
        self._states = status.user_states(self._source.frame_clock, records)
        self._angles_deg = listener.angles_deg()
        self._parts.append(_table(counts, self._states, self._angles_deg))
        dropped = (counts["dropped_frames"], self._array.get("dropped_slots", 0))
        self._advice += status.processor_advice(*dropped)
        if isinstance(self._source, usrp_base_station):
            self._parts.append(_traffic_table(counts, records, goodput))
            self._add_locks(self._source, packets, records)
            for user, stream in enumerate(counts["streams"]):
                self._advice += words.stream_faults(f"The data of user {user}", stream)
        else:
            # Behind a slow decoder the records are old although the users still send.
            heard = () if self._idle and not any(dropped) else self._states
            gone = [user for user, count in enumerate(packets) if count and user not in heard]
            self._parts += [Text(f"User {user} has gone quiet.") for user in gone]
            if records or not any(dropped):
                self._add_corrections(packets, records)

    def add_angle_advice(self, calibrated: bool) -> None:
        self._advice += status.angle_advice(self._states, self._angles_deg, calibrated)

    def _add_corrections(self, packets: list[int], records: list[dict[str, Any]]) -> None:
        self._advice += status.absence_advice(packets, list(self._states), locking=False)
        corrections = list(status.corrections(self._frame, self._source.frame_clock, self._states))
        if corrections and self._virtual:
            corrections.append(
                "Simulated users have arrival_s and frequency_offset_hz in --device."
            )
        # Users who are out of step pass for interferers, and both make the others look weak.
        self._advice += (
            corrections
            or list(status.interference_advice(records))
            or status.fault_advice(self._frame, self._states, self._virtual)
        )

    def _add_locks(
        self, station: usrp_base_station, packets: list[int], records: list[dict[str, Any]]
    ) -> None:
        users, lead_can_rise = self._array["users"], station.end.lead_s < MOST_LEAD_S
        self._parts += map(Text, _lock_lines(station, self._array, packets, lead_can_rise))
        self._advice += devices.fault_lines(self._array, lead_can_rise)
        probing = [user for user, each in enumerate(users) if each["state"] != "not heard"]
        self._advice += status.absence_advice(packets, [*probing, *self._states], locking=True)
        locked = {u: state for u, state in self._states.items() if users[u]["state"] == "locked"}
        self._advice += list(status.interference_advice(records)) or status.fault_advice(
            self._frame, locked, self._virtual, in_step=True
        )


def _lock_lines(
    station: usrp_base_station, counts: dict[str, Any], packets: list[int], lead_can_rise: bool
) -> Iterator[str]:
    yield (
        f"The downlink has sent {counts['bursts']:,} bursts: {counts['late_bursts']:,} late. "
        f"It has skipped {counts['skipped_slots']:,} slots."
    )
    for user, each in enumerate(counts["users"]):
        gone = packets[user] and each["state"] == "not heard"
        yield f"User {user} {'has gone quiet' if gone else f'is {words.at_the_station(each)}'}."
        if each["downlink"]["sent_bytes"] or each["downlink"]["dropped_pdus"]:
            yield f"The downlink to user {user}: {words.traffic(each['downlink'])}"
        if each["downlink"]["restarts"]:
            yield f"User {user} has restarted, and what was on its way there is given up."
    if dropped := station.end.outboxes[EVERYONE].dropped:
        yield f"{dropped:,} datagrams for all users found the queue full, and were dropped."
    remedy = "raise --lead-s" if lead_can_rise else "lower host_delay_s in --device"
    for user, simulated in station.cell.users.items() if station.cell else ():
        late = f" {simulated.late_bursts:,} bursts were late: {remedy}."
        state = words.at_the_user(simulated.end.status())
        yield f"Simulated user {user} {state}{late * bool(simulated.late_bursts)}"
        yield from words.traffic_at_the_user(simulated.end.status())


def _table(
    counts: dict[str, Any], states: dict[int, status.UserState], angles_deg: list[float]
) -> Table:
    table = Table(box=None, pad_edge=False)
    with_angles = any(map(math.isfinite, angles_deg))
    names = ["user", "packets", "damaged", "missed", "SNR dB", "EVM dB", "offset Hz", "arrival us"]
    for name in names + ["angle"] * with_angles:
        table.add_column(name, justify="right")
    for user, (count, missed) in enumerate(zip(counts["users"], counts["missed"], strict=True)):
        row = [f"{value:,}" for value in (user, count["packets"], count["damaged"], missed)]
        if state := states.get(user):
            row += [_shown(state.snr_db, ".1f"), _shown(state.evm_db, ".1f")]
            row += [
                _shown(state.frequency_offset_hz, "+.0f"),
                _shown(state.arrival_s * 1e6, "+.2f"),
            ]
            row += [_shown(angles_deg[user], ".1f")] * with_angles
        table.add_row(*row)
    return table


def _traffic_table(
    counts: dict[str, Any], records: list[dict[str, Any]], goodput: Goodput
) -> Table:
    table = Table(box=None, pad_edge=False)
    for name in ("user", "resent", "rate", "Mbit/s"):
        table.add_column(name, justify="right")
    table.add_column("over time")
    for user, stream in enumerate(counts["streams"]):
        # A short packet goes more slowly than it may.
        parts = [record["users"][user] for record in records]
        heard = [part for part in parts if part["present"] and part["code"]]
        usual = max(heard, key=lambda part: part["rate"] or 0, default=None)
        rate = f"{usual['modulation']} {usual['code']}" if usual else "-"
        now = _shown(goodput.latest_bit_s(user) / 1e6, ".2f")
        table.add_row(str(user), f"{stream['resent']:,}", rate, now, goodput.bars(user))
    return table


def _shown(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"
