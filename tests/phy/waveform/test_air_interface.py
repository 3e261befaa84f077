# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import phy
from gnuradio.otfs.phy.estimation.core import Core
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from support.uplink import (
    PAPER,
    TESTBED,
    TINY,
    direct_channel,
    direct_signal,
    load_vectors,
    random_frames,
)


@pytest.mark.parametrize("name", ["csep", "conventional", "oversampled"])
def test_arrays_match_the_vectors(name):
    frame, channels, vectors = load_vectors(name)
    for user, bits in enumerate(vectors["bits"]):
        transmitter = phy.Transmitter(frame, user)
        assert_allclose(transmitter.grid(bits), vectors["grid"][user], atol=1e-4)
        assert_allclose(transmitter.transmit(bits), vectors["sent"][user], atol=1e-4)
        assert_allclose(channels[user].response()[0], vectors["response"][user], atol=1e-4)
    assert_allclose(phy.propagate(frame, vectors["sent"], channels), vectors["received"], atol=1e-4)
    grid = phy.Modem(frame).samples_to_grid(vectors["received"])
    assert_allclose(grid, vectors["received_grid"], atol=1e-4)
    assert (phy.Receiver(frame, 4).receive(vectors["received"]).bits == vectors["bits"]).all()


@pytest.mark.parametrize(
    ("users", "pilot", "overhead"),
    [
        (4, "csep", 0.2099),
        (4, "conventional", 0.3052),
        (6, "csep", 0.2831),
        (6, "conventional", 0.4419),
    ],
)
def test_pilot_overheads(users, pilot, overhead):
    assert phy.Frame(users=users, pilot=pilot).pilot_overhead == pytest.approx(overhead, abs=5e-5)


def test_the_presets_rates_and_lengths():
    assert (PAPER.sample_rate, PAPER.samples) == (61.44e6, 33976)
    assert (TESTBED.sample_rate, TESTBED.samples) == (7.68e6, 16988)


@pytest.mark.filterwarnings("ignore:a user's first path")
@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.integers(20, 45),
    st.integers(3, 70),
    st.integers(1, 3),
    st.sampled_from(["csep", "conventional"]),
    st.floats(-3, 60),
    st.floats(-0.3, 0.3),
)
def test_any_size_and_delay_follows_the_formulas(
    delay_bins, doppler_bins, oversampling, pilot, delay, doppler
):
    frame = phy.Frame(
        delay_bins=delay_bins,
        doppler_bins=doppler_bins,
        fft_length=oversampling * delay_bins,
        cp_length=3,
        guard_delay=3,
        pilot_delay=5,
        pilot_doppler=2,
        guard_doppler=1,
        users=1,
        pilot=pilot,
    )
    bits, sent = random_frames(frame, 0)
    grid = phy.Transmitter(frame).grid(bits[0])
    assert_allclose(sent[0], direct_signal(frame, grid), atol=1e-4)
    assert_allclose(phy.Modem(frame).samples_to_grid(sent[0]), grid, atol=1e-4)
    path = phy.Channel(
        frame, delay * frame.delay_bin_s, doppler * frame.subcarrier_spacing, [[1, 0.5j]]
    )
    assert_allclose(
        phy.propagate(frame, sent, [path]), direct_channel(frame, grid, path), atol=1e-4
    )


def test_theorem_2_gives_the_coherence_of_two_users_pilots():
    rng = np.random.default_rng(0)
    length = PAPER.core_length
    frame_bins = PAPER.doppler_bins * (PAPER.delay_bins + PAPER.cp_length)
    coherences = []
    for _ in range(50):
        users, delays = rng.choice(4, 2, replace=False), rng.integers(0, 73, 2)
        dopplers = rng.uniform(-2.3, 2.3, 2)
        first, second = (
            Core(PAPER, user).echoes(np.array([delay], float), np.array([doppler]))[1][0]
            for user, delay, doppler in zip(users, delays, dopplers, strict=True)
        )
        turning = (dopplers[0] - dopplers[1]) / frame_bins
        shift = np.diff(delays + users * PAPER.pilot_delay)[0] / length
        theorem = abs(
            np.sin(np.pi * length * turning) / (length * np.sin(np.pi * (turning + shift)))
        )
        coherences.append(abs(np.vdot(first, second)) / length)
        assert coherences[-1] == pytest.approx(theorem, abs=1e-6)
    assert 1e-5 < np.median(coherences) < 1e-3


def standard_points(words):
    """3GPP TS 38.211, 5.1.3 to 5.1.6, written out."""
    s = 1 - 2.0 * words.T
    axis = {
        2: lambda i: s[i] / np.sqrt(2),
        4: lambda i: s[i] * (2 - s[i + 2]) / np.sqrt(10),
        6: lambda i: s[i] * (4 - s[i + 2] * (2 - s[i + 4])) / np.sqrt(42),
        8: lambda i: s[i] * (8 - s[i + 2] * (4 - s[i + 4] * (2 - s[i + 6]))) / np.sqrt(170),
    }[len(s)]
    return axis(0) + 1j * axis(1)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_symbols_and_soft_bits_follow_the_standard(modulation):
    frame = TINY.replace(modulation=modulation)
    size = frame.bits_per_symbol
    bits = random_frames(frame, 0)[0][0]
    symbols = phy.map_bits(frame, bits)
    assert_allclose(symbols, standard_points(bits.reshape(-1, size)), atol=1e-6)

    noisy = phy.add_noise(frame, symbols, 10)
    words = np.arange(2**size)[:, None] >> np.arange(size) & 1
    distances = abs(noisy[:, None] - standard_points(words)) ** 2
    logs = -distances / 0.1
    ratios = np.transpose(
        [logsumexp(logs[:, bit == 1], 1) - logsumexp(logs[:, bit == 0], 1) for bit in words.T]
    )
    assert_allclose(phy.soft_bits(frame, noisy, 0.1), ratios.ravel(), atol=1e-3)
    assert (phy.hard_bits(frame, noisy) == words[distances.argmin(1)].ravel()).all()


@pytest.mark.parametrize("frame", [PAPER, TESTBED])
def test_snr_is_that_of_one_cell(frame):
    noise = phy.add_noise(frame, np.zeros((4, frame.samples)), 13)
    power = np.mean(abs(phy.Modem(frame).samples_to_grid(noise)) ** 2)
    assert phy.decibels(power) == pytest.approx(-13, abs=0.05)


def test_nmse_is_that_of_the_responses():
    true, other = phy.Scenario(profile="cdl-a").draw(TINY, 3)
    gains = np.vstack([true.gains, 0.1 * other.gains])
    estimated = phy.Channel(
        TINY,
        np.r_[true.delay_s, 2 * other.delay_s],
        np.r_[true.doppler_hz, other.doppler_hz],
        gains,
    )
    direct = np.sum(abs(estimated.response() - true.response()) ** 2) / np.sum(
        abs(true.response()) ** 2
    )
    assert phy.nmse(estimated, true) == pytest.approx(direct, rel=1e-4)
    assert phy.nmse(phy.Channel.absent(TINY, 3), true) == pytest.approx(1)
