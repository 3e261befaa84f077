# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice of rates: on arithmetic alone, and then in the virtual air."""

import collections

import numpy as np
import pytest
from gnuradio.otfs import phy
from gnuradio.otfs.duplex.bursts import padded
from gnuradio.otfs.duplex.rate_control import NEEDED_DB, RateControl
from gnuradio.otfs.duplex.terms import Terms
from gnuradio.otfs.duplex.user import UserEnd
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cell import NARROW, Cell

SLOT_S = 0.0025
FORMATS = [phy.MarkedFormat(NARROW, rate) for rate in range(len(phy.RATES))]
BYTES = np.array([each.payload_bytes for each in FORMATS])


@pytest.mark.parametrize("rate", range(len(phy.RATES)))
def test_the_table_has_the_sinr_that_each_rate_needs(rate):
    packets, random = FORMATS[rate], np.random.default_rng(rate)
    symbols = phy.map_bits(packets.frame, packets.encode(0, 0, b""))
    marks = (2 * np.arange(32) + 1) * len(symbols) // 64
    for margin_db in (-0.6, 0.6):
        variance = 10 ** (-(NEEDED_DB[rate] + margin_db) / 10)
        noise = random.normal(0, np.sqrt(variance / 2), 2 * len(symbols)).view(complex)
        ratios = phy.soft_bits(packets.frame, symbols + noise, variance).reshape(len(symbols), -1)
        ratios[marks] = 0
        assert (packets.decode(0, ratios.ravel()) is not None) == (margin_db > 0)


def carried(sinrs_db, bias_db, seed=0, lost_commands=0.0):
    """Return each slot's bytes, and what each fixed rate would carry. Commands take 20 slots."""
    control, random = RateControl(), np.random.default_rng(seed)
    commands, rate, got, fixed = collections.deque([0] * 20), 0, [], []
    for slot, sinr_db in enumerate(sinrs_db):
        if slot % 4 == 0 and random.random() >= lost_commands:
            rate = commands[0]
        fixed.append(BYTES * (sinr_db + bias_db + random.normal(0, 0.2) > NEEDED_DB))
        got.append(fixed[-1][rate])
        control.hear(slot * SLOT_S, sinr_db + random.normal(0, 0.3), rate, got[-1] > 0)
        commands.append(control.rate)
        commands.popleft()
    return np.array(got), np.array(fixed)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(2, 30), st.floats(-3, 3), st.integers(0, 99), st.floats(0, 0.3))
def test_it_nears_the_best_rate_although_the_sinr_is_biased(sinr_db, bias_db, seed, lost):
    got, fixed = carried(np.full(1600, sinr_db), bias_db, seed, lost)
    assert got[800:].sum() >= 0.85 * fixed[800:].sum(axis=0).max()


def test_it_follows_a_swing():
    got, fixed = carried(12 + 10 * np.cos(np.pi * SLOT_S * np.arange(1600)), 0)
    assert got.sum() > 1.3 * fixed.sum(axis=0).max()


def test_it_does_not_chase_a_fade_that_is_over_within_a_round_trip():
    got, fixed = carried(12 + 2.5 * np.sin(2 * np.pi * 5 * SLOT_S * np.arange(1600)), 0)
    assert got.sum() > 0.9 * fixed.sum(axis=0).max()


def test_it_falls_back_to_the_slowest_rate_and_survives_bad_figures():
    control = RateControl()
    control.hear(0, 30, 0, True)
    for sinr_db in (np.nan, np.inf, -np.inf):
        control.hear(0.1, sinr_db, 14, False)
    assert control.rate == 14
    control.hear(0.5, -20, 14, False)
    assert control.rate == 0


def test_near_and_far_users_each_get_their_own_rate_in_both_directions():
    cell = Cell(code="auto", snr_db=40, power_db=[0, -34])
    cell.run(1)
    cell.pdus.clear()
    pdus = [bytes([number]) * 1000 for number in range(6)]
    for user in (0, 1):
        cell.station.end.outboxes[user].most_bytes = 1e6
        for pdu in pdus * (20 - 19 * user):
            cell.station.end.outboxes[user].put(pdu)
    cell.run(0.4)
    near, far = (8e-6 * sum(map(len, cell.pdus[user])) / 0.4 for user in (0, 1))
    assert near > 4.5 and 1.5 < far < 3 and cell.end(0).status()["attenuation_db"] > 15
    assert list(cell.end(1).received) == pdus
    assert len(cell.end(0).received) > 70  # the slowest rate would carry about 16
    rates = [user["downlink"]["rate"] for user in cell.station.end.status()]
    assert rates[0] > 7 and rates[1] < 5


def test_a_user_names_a_base_station_of_another_version():
    terms = Terms(NARROW, "convolutional", 915e6)
    frame, user = terms.downlink_frame, UserEnd(terms, 0, 0.02, 14)
    bits = phy.PacketFormat(frame, "ldpc-1/3").encode(0, 0, b"\x01" + bytes(30))
    samples = padded(phy.burst(frame, 0, phy.Transmitter(frame).transmit(bits)), 0).samples
    noise = np.random.default_rng(0).normal(0, 0.02, 2 * len(samples) + 40_000).view(complex)
    assert not user.advance(0, (np.pad(samples, 10_000) + noise).astype(np.complex64))
    assert "are of version 1, and this user's of version 2" in user.status()["reason"]
