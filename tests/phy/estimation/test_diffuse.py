# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver where a channel is no short list of paths."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import diffuse
from support.uplink import TESTBED, direct_channel, uplink

ONE_PASS_DB = {"room": 0.2, "street": 1.2, "rail": 2.8, "traced": 0.7}


@pytest.mark.parametrize("place", diffuse.PLACES)
def test_evm_over_the_ideal(place):
    links = [diffuse.diffuse_uplink(place, index) for index in range(8)]
    for passes, snr_db, most_db in [
        (1, 15, ONE_PASS_DB[place] + 0.1),
        ("auto", 10, 0),
        ("auto", 25, 0),
    ]:
        receiver = phy.Receiver(TESTBED, 4, passes=passes)
        over = [
            diffuse.evm_over_ideal_db(link, receiver.receive(link.at(snr_db)), snr_db)
            for link in links
        ]
        assert np.median(over) <= most_db, (passes, snr_db)


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (2, 2), (8, 2)])
@pytest.mark.parametrize("profile", ["tdl-a", "tdl-d", "cdl-c"])
def test_automatic_passes_come_near_the_true_channel(profile, antennas, users):
    frame = TESTBED.replace(users=users)
    one, auto = (phy.Receiver(frame, antennas, passes=passes) for passes in (1, "auto"))
    gaps = []
    for index in range(5):
        link = uplink(frame, antennas, index, profile=profile, delay_spread_s=3e-7, speed_kmh=120)
        true = one.receive_with_true_channel(link.at(25), link.channels, 10**-2.5)
        gaps.append(link.error_power(auto.receive(link.at(25))) / link.error_power(true))
    assert phy.decibels(np.median(gaps)) <= 0.5


def test_the_form_is_chosen_from_the_samples():
    receiver = phy.Receiver(TESTBED, 4)
    for index in range(4):
        few = receiver.receive(uplink(TESTBED, 4, index, paths=3).at(20))
        many = receiver.receive(diffuse.diffuse_uplink("rail", index).at(20))
        assert not any(channel.diffuse for channel in few.channels)
        assert all(channel.diffuse for channel in many.channels)


def test_a_diffuse_estimate_is_a_channel_like_any_other():
    link = diffuse.diffuse_uplink("street", 0)
    out = phy.Receiver(TESTBED, 4, passes="auto").receive(link.at(30))
    assert all(channel.diffuse for channel in out.channels)
    assert phy.decibels(max(link.nmse(out))) < -40
    grid = phy.Transmitter(TESTBED, 0).grid(link.bits[0])
    true, rebuilt = (direct_channel(TESTBED, grid, each.channels[0]) for each in (link, out))
    assert phy.decibels(np.sum(abs(true - rebuilt) ** 2) / np.sum(abs(true) ** 2)) < -20


def test_a_detector_of_ones_own_can_use_a_diffuse_estimate():
    class EachCell:
        def __init__(self, frame, antennas):
            self.inner = phy.make_detector("lmmse", frame, antennas)

        def detect(self, cells, estimate):
            copies = [
                phy.Channel(each.frame, each.delay_s, each.doppler_hz, each.gains)
                for each in estimate.channels
            ]
            return self.inner.detect(cells, phy.Estimate(copies, estimate.noise_variance))

    link = diffuse.diffuse_uplink("street", 1)
    own, built_in = (
        link.error_power(phy.Receiver(TESTBED, 4, detector=detector).receive(link.at(20)))
        for detector in (EachCell, "lmmse")
    )
    assert abs(phy.decibels(own / built_in)) < 0.3


@pytest.mark.parametrize("passes", [1, "auto"])
@pytest.mark.parametrize("place", diffuse.PLACES)
def test_a_missing_user_is_absent_beside_a_diffuse_one(place, passes):
    channels = [diffuse.channels_of(place, 2)[0], phy.Channel.absent(TESTBED, 4)]
    link = uplink(TESTBED, 4, 2, channels)
    out = phy.Receiver(TESTBED, 4, passes=passes).receive(link.at(25))
    assert list(out.present) == [True, False]
    assert out.noise_variances[1] == np.inf and not out.symbols[1].any()
    assert np.array_equal(out.bits[0], link.bits[0])


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_bad_frame_leaves_no_trace_in_the_next(value):
    receiver, good = (
        phy.Receiver(TESTBED, 4, passes="auto"),
        diffuse.diffuse_uplink("rail", 3).at(15),
    )
    before = receiver.receive(good)
    bad = receiver.receive(np.full_like(good, value))
    assert not bad.valid and not bad.present.any()
    assert np.array_equal(receiver.receive(good).symbols, before.symbols)


def test_chains_that_lie_apart_cost_no_accuracy():
    hertz = np.fft.fftfreq(TESTBED.samples, 1 / TESTBED.sample_rate)
    phases = np.exp(-2j * np.pi * np.outer([0, 120e-9, 400e-9, 400e-9], hertz))
    receiver, losses = phy.Receiver(TESTBED, 4, passes="auto"), []
    for link in (uplink(TESTBED, 4, index) for index in range(8)):
        apart = np.fft.ifft(np.fft.fft(link.at(20)) * phases)
        errors = [link.error_power(receiver.receive(each)) for each in (apart, link.at(20))]
        losses.append(errors[0] / errors[1])
    assert phy.decibels(np.median(losses)) < 0.7
