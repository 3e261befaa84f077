# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver with `track`, against the same receiver without it."""

import functools
import pickle

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import diffuse, stages
from support.uplink import TESTBED

CODE = "ldpc-1/2"
ONE_USER = TESTBED.replace(users=1)
ABSENT = phy.Channel.absent(TESTBED, 4)


@functools.cache
def row(place, count, lasting=100, frame=TESTBED, antennas=4):
    """Each frame's channels, and its samples without noise."""
    return [
        (channels, diffuse.coded_frame(channels, index, np.inf, CODE)[0])
        for index, channels in enumerate(diffuse.in_a_row(place, count, lasting, frame, antennas))
    ]


def noisy(frames, snr_db, frame=TESTBED):
    return [phy.add_noise(frame, each[1], snr_db, 1, index) for index, each in enumerate(frames)]


def both(inputs, frame=TESTBED, **settings):
    """The results without memory, and with it."""
    receivers = (
        phy.PacketReceiver(frame, len(inputs[0]), CODE, track=track, **settings)
        for track in (False, True)
    )
    return [[receiver.receive(each) for each in inputs] for receiver in receivers]


def evm_db(out):
    """From the packets that were delivered, encoded again: (those users,)."""
    packets = phy.PacketFormat(out.frame, CODE)
    errors = [
        out.symbols[user] - phy.map_bits(out.frame, packets.encode(user, *packet))
        for user, packet in enumerate(out.packets)
        if packet
    ]
    return 10 * np.log10(np.mean(np.abs(errors) ** 2, axis=1))


def nmse_db(outs, frames):
    found = np.array([[each.response() for each in out.channels] for out in outs])
    true = np.array([[each.response() for each in channels] for channels, _ in frames])
    return 10 * np.log10(np.sum(abs(found - true) ** 2) / np.sum(abs(true) ** 2))


def delivered(outs):
    return np.array([[packet is not None for packet in out.packets] for out in outs])


@pytest.mark.parametrize("place", diffuse.PLACES)
def test_it_reports_what_a_lone_frame_would(place):
    frames = row(place, 10)
    alone, tracked = both(noisy(frames, 20))
    assert {out.memory for out in alone} == {"none"}
    assert tracked[0].memory == "none" and sum(out.memory == "used" for out in tracked) >= 8
    assert delivered(tracked).all()
    assert (
        np.mean([evm_db(new) - evm_db(old) for new, old in zip(tracked, alone, strict=True)]) < 0.15
    )
    assert nmse_db(tracked, frames) < nmse_db(alone, frames) + 0.5
    assert np.mean([out.noise_variance for out in tracked]) == pytest.approx(0.01, rel=0.1)


def test_sounded_channels_are_as_good_as_ever():
    frames = row("street", 10)[:4]
    alone, tracked = both(noisy(frames, 20), sounding=True)
    assert tracked[-1].memory == "used"
    assert nmse_db(tracked, frames) < min(nmse_db(alone, frames) + 0.2, -38)


def test_separate_paths_are_measured_in_each_frame():
    drop = phy.Scenario(paths=3).draw(TESTBED, 4, 1)
    step_s = 0.004 * TESTBED.delay_bin_s
    receiver = phy.PacketReceiver(TESTBED, 4, CODE, track=True)
    for index in range(10):
        moved = [
            phy.Channel(TESTBED, each.delay_s + index * step_s, each.doppler_hz, each.gains)
            for each in drop
        ]
        out = receiver.receive(diffuse.coded_frame(moved, index, 30, CODE)[0])
    assert out.memory == "used"
    strongest = np.argmax(moved[0].path_powers)
    assert abs(out.channels[0].delay_s[0] - moved[0].delay_s[strongest]) < 2 * step_s


def test_near_the_threshold_it_loses_no_packet_and_gains_some():
    inputs = noisy(row("fastest", 40, 20, ONE_USER, 1), 8.5, ONE_USER)
    alone, tracked = both(inputs, ONE_USER)
    assert (delivered(tracked) >= delivered(alone)).all()
    assert 8 < delivered(alone).sum() < delivered(tracked).sum()
    assert any(out.memory == "fell back" and out.packets[0] for out in tracked)


def test_at_high_speed_a_lone_frame_comes_near_ofdm():
    def median_db(frame):
        receiver = phy.PacketReceiver(frame, 1, CODE)
        return np.median([diffuse.margin_db(receiver, "fastest", drop)[1] for drop in range(5)])

    assert median_db(ONE_USER) < median_db(ONE_USER.replace(waveform="ofdm")) + 0.8


def scaled(channel, gain):
    return phy.Channel(TESTBED, channel.delay_s, channel.doppler_hz, channel.gains * gain)


def with_echo(channel):
    echo = 20.4 * TESTBED.delay_bin_s, 100, np.full(4, 0.05)
    parts = zip((channel.delay_s, channel.doppler_hz, channel.gains), echo, strict=True)
    return phy.Channel(TESTBED, *(np.concatenate([many, [one]]) for many, one in parts))


STREET, RAIL = (diffuse.channels_of(place, 0) for place in ("street", "rail"))
# The channels and the SNR in dB before the change, and after it.
CHANGES = {
    "a longer channel": (STREET, 20, RAIL, 20),
    "a shorter channel": (RAIL, 20, STREET, 20),
    "a weak echo": (STREET, 20, [STREET[0], with_echo(STREET[1])], 20),
    "a user comes": ([STREET[0], ABSENT], 20, STREET, 20),
    "a faint user comes": ([STREET[0], ABSENT], 8, [STREET[0], scaled(RAIL[1], 0.2)], 8),
    "a user goes": (STREET, 20, [STREET[0], ABSENT], 20),
    "more power": (STREET, 20, [STREET[0], scaled(STREET[1], 3)], 20),
    "more noise": (STREET, 20, STREET, 12),
    "far more gain": (STREET, 20, [scaled(each, 1e6) for each in STREET], -100),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_met_in_the_same_frame_and_learnt_for_the_next(change):
    before, old_db, after, new_db = CHANGES[change]
    drops = [(before, old_db)] * 2 + [(after, new_db)] * 2
    inputs = [
        diffuse.coded_frame(diffuse.later(drop, TESTBED, 0.0024 * index), index, snr_db, CODE)[0]
        for index, (drop, snr_db) in enumerate(drops)
    ]
    alone, tracked = both(inputs)
    assert [out.memory for out in tracked[:2]] == ["none", "used"]
    assert np.array_equal(tracked[2].symbols, alone[2].symbols)
    assert tracked[3].memory != "none"


@pytest.mark.parametrize("value", [0, np.nan, 1e30])
def test_a_bad_frame_leaves_the_memory_whole(value):
    inputs = noisy(row("street", 10)[:3], 20)
    inputs[1] = np.full_like(inputs[1], value)
    tracked = both(inputs)[1]
    assert not tracked[1].valid and tracked[2].memory == "used" and all(tracked[2].packets)


@pytest.mark.parametrize("spread_s", [0, 3e-7])
def test_a_steady_interferer_is_remembered_for_as_long_as_it_sends(spread_s):
    inputs = noisy(row("street", 10)[:7], 20)
    added = phy.other_station(TESTBED, 4, 5 * TESTBED.samples, "steady", 10, spread_s)
    for index, part in enumerate(np.split(added, 5, axis=1), 1):
        inputs[index] = inputs[index] + part
    alone, tracked = both(inputs)
    memories = [out.memory for out in tracked]
    assert memories[1] == memories[6] == "none" and memories[2:6].count("used") >= 3
    assert delivered(tracked).all() and tracked[6].interference is None
    for old, new in zip(alone[2:6], tracked[2:6], strict=True):
        assert new.interference.power_db == pytest.approx(old.interference.power_db, abs=2.5)
    assert np.mean([evm_db(out) for out in tracked[2:6]]) < np.mean(
        [evm_db(out) for out in alone[2:6]]
    )


def test_a_brief_interferer_is_sought_in_the_same_frame():
    inputs = noisy(row("street", 10)[:3], 20)
    pulse = np.s_[:, 1200:1600]  # between two of the instants that the pilot sees
    inputs[2][pulse] += phy.other_station(TESTBED, 4, 400, "steady", 30)
    alone, tracked = both(inputs)
    assert all(tracked[2].packets) and tracked[2].interference == alone[2].interference


def test_unrelated_frames_pause_the_memory_but_do_not_end_it():
    inputs = noisy(row("street", 10), 20)
    jumping = [inputs[index % 10] * 30.0 ** (index % 2) for index in range(7)]
    memories = [out.memory for out in both(jumping + inputs)[1]]
    assert memories[7:9] == ["none", "none"] and memories[-3:] == ["used"] * 3


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_nothing(threads):
    frames = row("rail", 12, 4)
    inputs = noisy(frames, 20)[:6] + noisy(frames, 1.5)[6:]
    expected = both(inputs)[1]
    assert len({out.memory for out in expected}) == 3
    receiver = phy.PacketReceiver(TESTBED, 4, CODE, track=True, threads=threads)
    for found, one in zip(receiver.receive_many(inputs), expected, strict=True):
        assert found.memory == one.memory and np.array_equal(found.symbols, one.symbols)


def test_a_refused_frame_holds_up_no_other():
    inputs = noisy(row("street", 10)[:2], 20)
    receiver = phy.PacketReceiver(TESTBED, 4, CODE, track=True, threads=2)
    with pytest.raises(ValueError, match="shape"):
        list(receiver.receive_many([inputs[0], inputs[0][:, 1:], inputs[1]]))
    assert receiver.receive(inputs[1]).memory == "used"


def test_a_users_estimator_sees_every_frame_alone():
    alone, tracked = both(noisy(row("street", 10)[:2], 20), estimator=stages.Refines)
    assert tracked[1].memory == "none" and np.array_equal(tracked[1].symbols, alone[1].symbols)


def test_channels_are_those_of_their_own_frame_whenever_they_are_read():
    inputs = noisy(row("street", 10)[:2], 20)
    receiver = phy.PacketReceiver(TESTBED, 4, CODE)
    at_once = receiver.receive(inputs[0]).channels
    early, stored = receiver.receive(inputs[0]), pickle.dumps(receiver.receive(inputs[0]))
    receiver.receive(inputs[1])
    for channels in (early.channels, pickle.loads(stored).channels):
        assert isinstance(channels, list) and np.array_equal(channels[1].gains, at_once[1].gains)
