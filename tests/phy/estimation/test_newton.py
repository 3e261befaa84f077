# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import phy
from numpy.testing import assert_allclose
from support.uplink import PAPER, TESTBED, TINY, uplink


@pytest.mark.parametrize("pilot", ["csep", "conventional"])
@pytest.mark.parametrize("element_spacing", [0.3, 0.5, 0.8])
def test_finds_the_paths_their_number_and_the_noise(pilot, element_spacing):
    frame = TESTBED.replace(users=1, pilot=pilot)
    delays, dopplers, angles = (
        np.array([-0.8, 7.45, 26.2]),
        np.array([1.4, -2.6, 0.5]),
        [70, 95, 118],
    )
    channel = phy.Channel.from_plane_waves(
        frame,
        6,
        delays * frame.delay_bin_s,
        dopplers * frame.doppler_bin_hz,
        [0.7, 0.6j, -0.4],
        angles,
        element_spacing,
    )
    receiver = phy.Receiver(frame, 6, array="ula", element_spacing=element_spacing)
    out = receiver.receive(uplink(frame, 6, channels=[channel]).at(10))
    found = out.channels[0]
    assert found.delay_s / frame.delay_bin_s == pytest.approx(delays, abs=0.04)
    assert found.doppler_hz / frame.doppler_bin_hz == pytest.approx(dopplers, abs=0.04)
    assert found.angle_deg == pytest.approx(angles, abs=0.7)
    assert out.noise_variance == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (2, 3), (3, 64), (5, 9), (8, 16)])
@pytest.mark.parametrize(("delay_bins", "doppler_bins"), [(255, 16), (256, 15)])
@pytest.mark.parametrize("pilot", ["csep", "conventional"])
def test_sizes_and_user_counts(users, antennas, delay_bins, doppler_bins, pilot):
    frame = TINY.replace(
        users=users,
        delay_bins=delay_bins,
        doppler_bins=doppler_bins,
        pilot=pilot,
        pilot_delay=16,
        modulation="qpsk",
    )
    link = uplink(frame, antennas, paths=3, calibrated=False)
    out = phy.Receiver(frame, antennas, passes=2).receive(link.at(25))
    assert link.ber(out) < 1e-3
    assert phy.decibels(max(link.nmse(out))) < -30


@pytest.mark.parametrize("snr_db", [0, 15, 60])
@pytest.mark.parametrize("passes", [1, 2])
def test_a_silent_user_is_absent_and_costs_the_others_nothing(snr_db, passes):
    alone = TESTBED.replace(users=1, pilot_delay=64)  # the same pilot, for one user
    errors = np.zeros(2)
    for index in range(20):
        (channel,) = phy.Scenario().draw(alone, 2, 1, index)
        heard = phy.Channel(TESTBED, channel.delay_s, channel.doppler_hz, channel.gains)
        link = uplink(TESTBED, 2, index, [heard, phy.Channel.absent(TESTBED, 2)])
        out = phy.Receiver(TESTBED, 2, passes=passes).receive(link.at(snr_db))
        assert out.present.tolist() == [True, False]
        assert not out.symbols[1].any() and not out.soft_bits[1].any()
        reference = phy.Receiver(alone, 2, passes=passes).receive(link.at(snr_db))
        errors += [
            np.mean(abs(each.symbols[0] - link.symbols[0]) ** 2) for each in (out, reference)
        ]
    assert phy.decibels(errors[0] / errors[1]) < 0.1


def test_a_silent_user_among_dense_channels_is_absent():
    channels = phy.Scenario(profile="cdl-b").draw(PAPER, 16)
    channels[2] = phy.Channel.absent(PAPER, 16)
    out = phy.Receiver(PAPER, 16, array="ula").receive(uplink(PAPER, 16, channels=channels).at(25))
    assert out.present.tolist() == [True, True, False, True]


def test_noise_alone_holds_no_user():
    receiver = phy.Receiver(TESTBED, 2)
    for index in range(100):
        out = receiver.receive(phy.add_noise(TESTBED, np.zeros((2, TESTBED.samples)), 0, index))
        assert out.valid and not out.present.any()
        assert out.noise_variance == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("level", [1e-9, 1e9])
def test_the_signal_level_does_not_matter(level):
    received, receiver = uplink(TESTBED, 4).at(15), phy.Receiver(TESTBED, 4, passes=2)
    assert_allclose(
        receiver.receive(received * level).symbols, receiver.receive(received).symbols, atol=2e-3
    )


def test_paths_limits_the_count_even_in_dense_multipath():
    link = uplink(TESTBED, 4, profile="tdl-c", delay_spread_s=5e-7)
    assert [c.paths for c in phy.Receiver(TESTBED, 4, paths=3).receive(link.at(20)).channels] == [
        3,
        3,
    ]


@pytest.mark.parametrize("name", phy.instruction_sets()[1:])
@pytest.mark.parametrize(
    ("frame", "antennas"), [(PAPER, 16), (TINY.replace(delay_bins=127, users=5), 7)]
)
def test_instruction_sets_agree(name, frame, antennas):
    def run(instructions):
        phy.use_instruction_set(instructions)
        assert phy.instruction_set() == instructions
        out = phy.Receiver(frame, antennas, passes=2).receive(
            uplink(frame, antennas, paths=2).at(20)
        )
        return out.bits, out.symbols, out.soft_bits

    try:
        portable, other = run("portable"), run(name)
    finally:
        phy.use_instruction_set(phy.instruction_sets()[-1])
    assert (portable[0] == other[0]).all()
    assert_allclose(portable[1], other[1], atol=1e-3)
    assert_allclose(portable[2], other[2], rtol=1e-2, atol=0.5)


def test_threads_keep_the_order_and_the_results():
    frames = [
        uplink(TESTBED, 4, index, profile="tdl-a" if index % 3 else "paper").at(15)
        for index in range(9)
    ]
    together = list(phy.Receiver(TESTBED, 4, threads=3, passes=2).receive_many(frames))
    for received, out in zip(frames, together, strict=True):
        assert (out.symbols == phy.Receiver(TESTBED, 4, passes=2).receive(received).symbols).all()


@pytest.mark.parametrize("snr_db", [10, 20, 30])
def test_the_noise_level_leaves_out_the_data_that_leaks_into_the_pilot(snr_db):
    receiver = phy.Receiver(TESTBED, 4)
    for index in range(5):
        out = receiver.receive(uplink(TESTBED, 4, index).at(snr_db))
        assert phy.decibels(out.noise_variance) == pytest.approx(-snr_db, abs=0.7)


def test_frames_may_come_in_a_buffer_that_is_filled_again():
    frames = [uplink(TINY, 3, index).at(20) for index in range(8)]
    receiver, buffer = phy.Receiver(TINY, 3, threads=2), np.empty_like(frames[0])

    def read():
        for received in frames:
            buffer[:] = received
            yield buffer

    for out, received in zip(receiver.receive_many(read()), frames, strict=True):
        assert np.array_equal(out.symbols, receiver.receive(received).symbols)
