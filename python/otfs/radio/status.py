# SPDX-License-Identifier: GPL-3.0-or-later
"""What a base station hears, and in words what its operator should correct."""

import collections
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from .. import _blocks, phy
from ..blocks.lifetime import KeptBlock
from .device import USB_FRAMES
from .frame_clock import FrameClock

Record = Mapping[str, Any]
_RECENT_FRAMES = 16
_GONE_S = 2.0
_QUIET_DB = -50.0  # a 12-bit converter's own noise is then only some 20 dB below
_DEAD_DB = 12.0  # under the loudest antenna
_CLIPPED = 1e-4
_NEEDED_EVM_DB = {"qpsk": -6.0, "16qam": -12.0, "64qam": -17.0, "256qam": -22.0}
# Users who are far apart in time disturb each other's measurement.
_ALONE = "let one user send at a time, and make their arrivals and offsets equal."


class UserState(NamedTuple):
    """Medians over the recent frames in which a user was heard. NaN is unknown."""

    snr_db: float
    evm_db: float
    frequency_offset_hz: float  # against the array
    arrival_s: float  # of its first path, after a slot of the frame clock begins
    within_guards: bool  # nearly always
    delivered: bool  # likewise
    heard_code: str | None = None  # if it sends with another one than the receiver's
    rate: int | None = None  # if the base station chooses it


class Listener(KeptBlock):
    """Keeps the packet receiver's latest messages. They are read only when someone looks."""

    def __init__(self, frame: phy.Frame) -> None:
        super().__init__("otfs_listener", None, None)
        self._frame = frame
        self._records: collections.deque[Any] = collections.deque(maxlen=_RECENT_FRAMES)
        self._estimate = None
        for port, handler in (("frames", self.keep_record), ("channels", self.keep_estimate)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def keep_record(self, message: Any) -> None:
        self._records.append(message)

    def keep_estimate(self, message: Any) -> None:
        self._estimate = message

    def records(self, now_s: float) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """Return the latest frames' records, and those that are recent after `now_s` of samples."""
        records = [pmt.to_python(message) for message in self._records.copy()]
        rate = self._frame.sample_rate
        return records, [each for each in records if now_s - each["sample_index"] / rate < _GONE_S]

    def angles_deg(self) -> list[float]:
        """Return the angle of each user's strongest path in the latest frame, or NaN."""
        if self._estimate is None:
            return [np.nan] * self._frame.users
        return [
            channel.angle_deg[np.argmax(channel.path_powers)] if channel.present else np.nan
            for channel in _blocks.estimate_from_pmt(self._frame, self._estimate).channels
        ]


def user_states(clock: FrameClock, records: Sequence[Record]) -> dict[int, UserState]:
    """Return the state of each user heard, in order."""
    heard = collections.defaultdict(list)
    for record in records:
        for user, values in enumerate(record["users"]):
            if values["present"] and values["delay_s"] is not None:
                arrival_s = clock.offset_s(record["time_s"] + values["delay_s"])
                heard[user].append({**values, "arrival_s": arrival_s})
    return {
        user: UserState(
            snr_db=_median(seen, "snr_db"),
            evm_db=_median(seen, "evm_db"),
            frequency_offset_hz=_median(seen, "frequency_offset_hz"),
            arrival_s=_median(seen, "arrival_s"),
            within_guards=_share(seen, "within_guards") > 0.8,
            delivered=_share(seen, "delivered") > 0.8,
            heard_code=seen[-1].get("heard_code"),
            rate=seen[-1].get("rate"),
        )
        for user, seen in sorted(heard.items())
    }


def array_advice(
    array: Mapping[str, Any], gain_room_db: tuple[float, float] | None, idle: bool = False
) -> Iterator[str]:
    """Yield what is amiss in usrp_array_source.statistics().

    gain_room_db: how far the gain can fall and rise. None is the virtual device, which has none.
    idle: the users have been heard and have gone quiet, so a low level is no fault.
    """
    if not array["samples"]:
        yield "No samples have come from the device. If this lasts, check its link."
        return
    if array["overflows"] and gain_room_db is None:
        yield "The host has lost samples, as overflows_per_s in --device asks."
    elif array["overflows"]:
        yield (
            f"The host has lost samples. Over USB, raise num_recv_frames in --device ({USB_FRAMES} "
            "unless set); over Ethernet, raise net.core.rmem_max. If the processor or the disk is "
            "busy, use fewer antennas or a narrower frame."
        )
    lower, higher = "lower level_db in --device", "raise level_db in --device"
    if gain_room_db is not None:
        lower, higher = "lower --gain, or add attenuation", "raise --gain"
        if gain_room_db[0] <= 0:
            lower = "add attenuation, or lower the users' power. The array's gain is at its lowest"
        if gain_room_db[1] <= 0:
            higher = "raise their power, or check --port. The array's gain is at its highest"
    loudest = max(array["level_db"])
    if clipping := [index for index, share in enumerate(array["clipped"]) if share > _CLIPPED]:
        yield f"Clipping at {_antennas(clipping)}: {lower}."
    elif loudest < _QUIET_DB and not idle:
        yield f"The level is under {_QUIET_DB:g} dBFS: if users are sending, {higher}."
    # One chain of a higher gain does not make the others dead.
    levels_db = sorted(array["level_db"])
    usual = levels_db[-2] if len(levels_db) > 2 else loudest
    if dead := [index for index, db in enumerate(array["level_db"]) if db < usual - _DEAD_DB]:
        yield f"Little or no signal at {_antennas(dead)}: check the cable and --port."


def processor_advice(dropped_frames: int, dropped_slots: int) -> Iterator[str]:
    """Yield a line if the receiver has fallen behind a real device."""
    dropped = [
        f"{count:,} {what}"
        for count, what in ((dropped_frames, "frames"), (dropped_slots, "slots of samples"))
        if count
    ]
    if dropped:
        yield (
            f"The processor was too slow for the receiver, which has dropped "
            f"{' and '.join(dropped)}. Their packets count as missed. Free the processor, or use "
            "a cheaper receiver, fewer antennas or a narrower frame."
        )


def interference_advice(records: Sequence[Record]) -> Iterator[str]:
    """Yield a line if interferers have disturbed the recent frames."""
    # A user outside the guards looks like an interferer.
    hit = [
        record
        for record in records
        if record.get("interference_db") is not None
        and all(user["within_guards"] for user in record["users"] if user["present"])
    ]
    if hit:
        yield (
            f"Interference is in {len(hit)} of the last {len(records)} "
            f"frames: in {_median(hit, 'interference_share'):.0%} of their cells, and "
            f"{_median(hit, 'interference_db'):+.0f} dB against the strongest user on average. "
            "If it costs packets, use another frequency, more antennas or a stronger --code."
        )


def angle_advice(
    states: Mapping[int, UserState], angles_deg: Sequence[float], calibrated: bool
) -> Iterator[str]:
    """Yield why a user who is heard has no angle."""
    lacking = [user for user in states if np.isnan(angles_deg[user])]
    if lacking and len(lacking) == len(states):
        cause = "The calibration no longer fits" if calibrated else "The array is not calibrated"
        yield (
            f"{cause}, or the paths are too dense: none arrives as a plane wave, so no angle is "
            "shown. Run gr_otfs calibrate."
        )
    elif lacking:
        yield (
            f"User {lacking[0]} has no angle: its strongest path is no plane wave. If it is in "
            "line of sight, calibrate again."
        )


def corrections(
    frame: phy.Frame, clock: FrameClock, states: Mapping[int, UserState]
) -> Iterator[str]:
    """Yield what each user should change who is out of step with most of the others."""
    if not states:
        return
    # Paths alone make users differ, so a small difference counts only once the guards are passed.
    share = 1 if all(each.within_guards for each in states.values()) else 0.25
    first_s = next(iter(states.values())).arrival_s
    arrivals_s = {user: clock.wrapped(each.arrival_s - first_s) for user, each in states.items()}
    most_s = share * frame.guard_delay * frame.delay_bin_s
    # Cables, filters and distance only delay, so the earliest user is likeliest to be punctual.
    for user, other, late_s in _outliers(arrivals_s, most_s, float):
        side, verb = ("after", "raise") if late_s > 0 else ("before", "lower")
        yield (
            f"User {user} arrives {abs(late_s) * 1e6:.2f} us {side} user {other}: {verb} its "
            f"--timing-advance-s by {abs(late_s):.4g}. If that does not help, {_ALONE}"
        )
    offsets_hz = {user: each.frequency_offset_hz for user, each in states.items()}
    most_hz = share * frame.guard_doppler * frame.doppler_bin_hz
    for user, other, offset_hz in _outliers(offsets_hz, most_hz, abs):
        side, verb = ("above", "lower") if offset_hz > 0 else ("below", "raise")
        yield (
            f"User {user} is {abs(offset_hz):.0f} Hz {side} user {other}: give the users one "
            f"10 MHz reference, or {verb} its --frequency by {abs(offset_hz):.0f}."
        )


def absence_advice(packets: Sequence[int], heard: Sequence[int], locking: bool) -> Iterator[str]:
    """Yield which users are missing. One that has delivered packets may simply have finished.

    locking: whether the users lock to a downlink. Each then has a line of its own elsewhere.
    """
    missing = [user for user, count in enumerate(packets) if not count and user not in heard]
    if len(missing) < len(packets):
        yield from (f"User {user} is not heard." for user in missing if not locking)
    elif locking:
        yield "No user is heard. One sends only once it has decoded the downlink: see what it says."
    else:
        yield "No frame is heard: check that the users send, with this frame and frequency."


def fault_advice(
    frame: phy.Frame, states: Mapping[int, UserState], virtual: bool, in_step: bool = False
) -> Iterator[str]:
    """Yield why packets fail although no user needs a correction, and nothing interferes.

    in_step: whether that is certain, as it is with a downlink.
    """
    for user, state in states.items():
        if fault := _fault(frame, state, virtual, len(states) > 1 and not in_step):
            yield f"User {user} {fault}"


def _outliers(
    values: Mapping[int, float], most: float, rank: Callable[[float], float]
) -> Iterator[tuple[int, int, float]]:
    """Yield (user, reference, difference) for each who is over `most` from the reference.

    That is the user with the most others near it, and among equals the one of the lowest rank.
    """

    def apart(user: int) -> list[int]:
        return [other for other in values if abs(values[other] - values[user]) > most]

    reference = min(values, key=lambda user: (len(apart(user)), rank(values[user])))
    for user in apart(reference):
        yield user, reference, values[user] - values[reference]


def _fault(frame: phy.Frame, state: UserState, virtual: bool, may_collide: bool) -> str:
    needed_db = _NEEDED_EVM_DB[frame.modulation]
    if not state.within_guards:
        return "has paths outside the guards: raise guard_delay or guard_doppler."
    if state.delivered:
        return ""
    if state.heard_code:
        return (
            f"is clear, but its packets are damaged: it sends with --code {state.heard_code}, so "
            "give both ends the same."
        )
    louder = "snr_db in --device" if virtual else "its --gain"
    if state.rate is not None:  # a faster one is about to be lowered
        return "" if state.rate else f"is too weak even for the slowest rate: raise {louder}."
    if state.evm_db < needed_db - 6:
        return "is clear, but its packets are damaged: give both ends the same --code and frame."
    sturdier = "a stronger --code" if frame.modulation == "qpsk" else "a lower --modulation"
    weak = f"is weak or disturbed: raise {louder}, or use {sturdier}."
    return weak + (f" If it does well alone, {_ALONE}" if may_collide else "")


def _median(seen: Sequence[Record], key: str) -> float:
    return float(
        statistics.median([values[key] for values in seen if values[key] is not None] or [np.nan])
    )


def _share(seen: Sequence[Record], key: str) -> float:
    return sum(bool(values[key]) for values in seen) / len(seen)


def _antennas(indices: Sequence[int]) -> str:
    return f"antenna{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"
