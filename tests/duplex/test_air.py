# SPDX-License-Identifier: GPL-3.0-or-later
"""Real ends in the virtual air, each on its own clock."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from gnuradio.otfs.duplex.air import Crystal
from gnuradio.otfs.duplex.bursts import retimed
from gnuradio.otfs.duplex.messages import EVERYONE
from support.cell import NARROW, Cell, hard_drop


@pytest.mark.parametrize(
    ("start", "pace", "cycles"), [(100.37, 1 + 2e-5, 0.01), (7.9, 1 - 4e-4, -0.2)]
)
def test_retiming_follows_the_closed_form(start, pace, cycles):
    def signal(times):
        return np.exp(2j * np.pi * np.outer(times, [0.37, -0.21, 0.05])).sum(axis=1)

    first, samples = retimed(signal(np.arange(5000)), start, pace, cycles, 0.5)
    index = np.arange(len(samples))
    expected = 0.5 * signal((first + index - start) * pace) * np.exp(2j * np.pi * cycles * index)
    assert abs(samples - expected)[40:-60].max() < 2e-3


def test_a_crystals_time_is_the_sum_of_its_pace():
    crystal, times = Crystal(20e-6, 0.05e-6), np.arange(0.005, 10, 0.01)
    assert crystal.own_s(10) == pytest.approx(sum(map(crystal.pace, times)) * 0.01, abs=1e-10)
    assert crystal.true_s(crystal.own_s(10)) == pytest.approx(10, abs=1e-12)
    assert crystal.pace(0.1) - crystal.pace(0) == pytest.approx(0.005e-6, rel=0.01)


def test_still_users_arrive_within_a_fraction_of_a_sample_past_the_preambles_ambiguity():
    channels = [phy.Channel.from_plane_waves(NARROW, 4, 0, 0, 1, angle) for angle in (60, 120)]
    cell = Cell(channels=channels, clock_ppm=[-20, 20], arrival_s=[1.3e-6, 18e-6])
    assert cell.run(1, cell.all_locked) < 0.6 and cell.lost_share([0, 1], 0.2) == 0
    assert cell.end(1).status()["advance_s"] == pytest.approx(36e-6, abs=1e-7)
    assert cell.end(1).status()["clock_ppm"] == pytest.approx(20, abs=0.1)
    for time_s, _, arrival, _ in cell.heard[-50:]:
        late_s = (
            np.remainder(time_s + arrival.delay_s + 1e-4, cell.terms.schedule.slot_s / 2) - 1e-4
        )
        assert abs(late_s) * NARROW.sample_rate < 0.2 and abs(arrival.frequency_offset_hz) < 100


def test_four_hard_users_lock():
    cell = Cell(NARROW.replace(users=4), 8, busy=False, **hard_drop(4, 0))
    assert cell.run(2, cell.all_locked) < 2


def test_the_others_lose_nothing_when_a_user_restarts_or_loses_the_downlink():
    cell = Cell(**hard_drop(2, 1))
    cell.run(2, cell.all_locked)
    cell.restart_user(1)
    assert cell.lost_share([0], 0.55) == 0 and cell.all_locked()
    cell.air.users[1].shadowed, lost_s = True, cell.air.now_s
    assert cell.lost_share([0], 0.25) == 0
    assert (
        lost_s
        < max(time_s for time_s, user, _, packet in cell.heard if user and packet)
        < lost_s + 0.19
    )


def test_users_return_to_a_restarted_base_station():
    cell = Cell(busy=False, **hard_drop(2, 2))
    cell.run(2, cell.all_locked)
    cell.station.restart(cell.air.now_s)
    cell.run(0.25)
    assert not cell.all_locked() and cell.run(3, cell.all_locked) < 1.2


def test_a_slow_host_makes_bursts_late():
    cell = Cell(host_delay_s=0.025)
    cell.run(0.6)
    assert cell.air.late_bursts > 0 and cell.air.late_bursts < cell.station.end.maker.bursts


def test_pdus_cross_both_ways_and_a_flood_is_dropped():
    cell, random = Cell(busy=False), np.random.default_rng(0)
    pdus = [random.bytes(size) for size in (60, 0, 60, 1500, 1, 4000)]
    for pdu in pdus:
        cell.end(1).outbox.put(pdu)
    cell.run(2, cell.all_locked)
    for pdu in pdus:
        cell.station.end.outboxes[0].put(pdu)
    cell.station.end.outboxes[EVERYONE].put(b"all")
    cell.run(0.15)
    assert cell.pdus[1] == pdus and list(cell.end(1).received) == [b"all"]
    assert [pdu for pdu in cell.end(0).received if pdu != b"all"] == pdus
    for _ in range(10_000):
        cell.end(0).outbox.put(bytes(1000))
    cell.run(0.16)
    assert cell.end(0).outbox.empty and len(cell.pdus[0]) == 10_000 - cell.end(0).outbox.dropped > 0
