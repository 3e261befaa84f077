# SPDX-License-Identifier: GPL-3.0-or-later
"""The two state machines and their messages, with no samples: times and offsets are arithmetic."""

import struct

import pytest
from gnuradio.otfs.duplex.messages import Beacon, Report
from gnuradio.otfs.duplex.schedule import Schedule
from gnuradio.otfs.duplex.segments import Feedback
from gnuradio.otfs.duplex.station_control import StationControl
from gnuradio.otfs.duplex.user_control import UserControl
from hypothesis import given, settings
from hypothesis import strategies as st

SCHEDULE = Schedule(2, 2.5e-3, 4e-6, 1500)
RUN, SETTINGS, LEAD_S = 7, 99, 0.02


class World:
    """User 1 is 9 us away, its clock is 15 ppm fast, and its carrier is a further 900 Hz high."""

    def __init__(self):
        self.user, self.station = UserControl(SCHEDULE, 1, SETTINGS), StationControl(SCHEDULE, 22)
        self.slot, self.way_s, self.turns = 0, 9e-6, []
        self.downlink = self.uplink = True
        self.run_number = RUN

    def own_s(self, time_s):
        return 50 + time_s * (1 + 15e-6)

    def hear(self, beacon):
        arrival_s = self.own_s(self.slot * SCHEDULE.slot_s + self.way_s)
        return self.user.hear(beacon, arrival_s, 1 / (1 + 15e-6) - 1)

    def run(self, seconds):
        for _ in range(round(seconds / SCHEDULE.slot_s)):
            self.slot += 1
            if self.downlink and SCHEDULE.needs_beacon(self.slot):
                self.hear(
                    Beacon.unpack(
                        Beacon(self.run_number, SETTINGS, self.slot, self.station.report).pack()
                    )
                )
            for turn in self.user.turns(self.own_s(self.slot * SCHEDULE.slot_s), LEAD_S):
                arrival_s = (turn.time_s - 50) / (1 + 15e-6) + self.way_s
                self.turns.append((turn, arrival_s, self.user.state))
                _, offset_hz, attenuation_db = self.user.corrections
                if self.uplink:
                    self.station.hear(
                        1, arrival_s, 900 + offset_hz, -attenuation_db, 40 - attenuation_db
                    )
        return self


def test_a_beacon_has_the_documented_bytes():
    beacon = Beacon(
        1, 2, 300, Report(288, -1.5e-6, 250, -3.5), {3: Feedback(9)}, True, 4, 5, b"data"
    )
    fields = (2, 1, 2, 300, 0xC1, 12, -1500, 250, -7, 3, 9, 4, 5)
    assert beacon.pack() == struct.pack(">BIIQBHihbBBBI", *fields) + b"data"
    assert Beacon.unpack(beacon.pack()) == beacon
    assert Beacon.unpack(b"\x01" + beacon.pack()[1:]) is Beacon.unpack(beacon.pack()[:30]) is None


def test_a_user_probes_alone_then_takes_every_shared_slot_on_time():
    world = World().run(1)
    assert world.user.corrections == pytest.approx((18e-6, -900, 0), rel=1e-3)
    assert [state for state, _ in world.station.states(1)] == ["not heard", "locked"]
    for turn, arrival_s, state in world.turns:
        if turn.is_probe:
            assert (
                turn.slot % 64 == 32 and abs(arrival_s / SCHEDULE.slot_s - turn.slot - 0.5) < 0.01
            )
        else:
            assert state == "locked" and turn.slot % 32 >= 2
            assert arrival_s == pytest.approx(turn.slot * SCHEDULE.slot_s, abs=5e-9)
    assert sum(320 <= turn.slot < 384 for turn, _, _ in world.turns) == 61


def test_it_stops_within_a_fifth_of_a_second_and_comes_back():
    world = World().run(1)
    world.downlink = False
    world.run(1)
    assert 1.1 < world.turns[-1][1] < 1.2 - SCHEDULE.slot_s
    assert (world.user.state, world.user.reason) == ("listening", "the downlink is lost")
    world.downlink, world.run_number = True, RUN + 1
    assert (world.run(0.6).user.state, world.user.locks) == ("locked", 2)


def test_a_user_whose_samples_lag_keeps_its_lock_and_skips_the_slots_that_have_passed():
    world = World().run(1)
    heard_s = world.own_s(1)
    turns = list(world.user.turns(heard_s, LEAD_S, lambda: heard_s + 0.1))
    assert turns and all(turn.time_s > heard_s + 0.11 for turn in turns)
    assert 32 <= world.user.skipped_slots <= 36  # 90 ms, less the other's window
    assert not list(world.user.turns(heard_s, LEAD_S, lambda: heard_s + 0.5))
    assert world.user.state == "locked"


def test_it_holds_its_data_when_it_is_not_heard():
    world = World().run(1)
    world.uplink = False
    assert world.run(1).user.state == "joining" and "does not hear" in world.user.reason
    world.uplink = True
    assert world.run(0.5).user.state == "locked"


def test_it_follows_a_user_who_moves():
    world = World().run(1)
    for _ in range(300):
        world.way_s += 83 / 3e8 * 0.01
        turn, arrival_s, state = world.run(0.01).turns[-1]
        assert state == "locked"
        assert abs(arrival_s - SCHEDULE.place(turn.slot) * SCHEDULE.slot_s) < 0.5e-6


def test_a_strong_user_backs_off_as_far_as_is_safe_and_never_exceeds_its_gain():
    world = World()
    for weakest_db, attenuation_db in ((-10, 7), (-35, 18), (5, 0)):
        for _ in range(40):
            slot = world.slot // 64 * 64
            world.station.hear(0, (slot + 0.5) * SCHEDULE.slot_s, 0, weakest_db, 40 + weakest_db)
            assert world.run(0.1).user.corrections.attenuation_db >= 0
        assert world.user.corrections.attenuation_db == pytest.approx(attenuation_db, abs=0.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"run": 8},
        {"settings": 98},
        {"slot": 396},
        {"slot": 402},
        {"report": Report(384, 1e-5, 5000, 20)},  # the other user's
        {"report": Report(352, 1e-5, 5000, 20)},  # answered already
    ],
    ids=str,
)
def test_a_foreign_or_stale_message_moves_nothing(changes):
    world = World().run(1.0025)
    before = (world.user.state, world.user.corrections)
    world.hear(Beacon(RUN, SETTINGS, world.slot, Report(352, 1e-5, 5000, 20))._replace(**changes))
    turn, arrival_s, _ = world.run(0.01).turns[-1]
    assert (world.user.state, world.user.corrections) == before
    assert arrival_s == pytest.approx(turn.slot * SCHEDULE.slot_s, abs=5e-9)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.binary(min_size=30, max_size=40))
def test_random_bytes_move_nothing(data):
    world = World().run(0.5)
    before = vars(world.user).copy()
    beacon = Beacon.unpack(b"\x02" + data)
    assert not (beacon and world.hear(beacon)) and vars(world.user) == before


def test_it_does_not_join_a_station_with_other_settings():
    world = World()
    world.user = UserControl(SCHEDULE, 1, SETTINGS + 1)
    assert not world.run(0.5).turns and "another frame, code" in world.user.reason
