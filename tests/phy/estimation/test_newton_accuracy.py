# SPDX-License-Identifier: GPL-3.0-or-later
"""The accuracy that docs/receivers.md promises."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from scipy.interpolate import CubicSpline
from support.uplink import DATA, PAPER, TESTBED, Uplink, direct_signal, random_frames, uplink

SNRS_DB = (-10, 0, 10, 20)
SLACK_DB = 1  # for other draws than those of the documented figures


def mean_nmse_db(estimators, **scenario):
    """(estimators, SNRs), over 100 frames of the paper's scenario."""
    modem = phy.Modem(PAPER)
    built = [phy.make_estimator("newton", PAPER, 16, **options) for options in estimators]
    errors = np.zeros((len(built), len(SNRS_DB)))
    for index in range(100):
        link = uplink(PAPER, 16, index, **scenario)
        signal, noise = modem.samples_to_cells([link.clean, link.at(0) - link.clean])
        for column, snr_db in enumerate(SNRS_DB):
            cells = signal + np.float32(10 ** (-snr_db / 20)) * noise
            errors[:, column] += [np.mean(link.nmse(each.estimate(cells))) for each in built]
    return 10 * np.log10(errors / 100)


def test_nmse_of_a_ula_in_one_pass_and_in_two():
    one, two = mean_nmse_db([{"array": "ula"}, {"array": "ula", "passes": 2}])
    assert (one - SLACK_DB <= [-26.2, -35.1, -44.1, -51.9]).all(), one
    assert (two - SLACK_DB <= [-26.2, -40.5, -54.8, -64.6]).all(), two


def test_nmse_of_an_uncalibrated_array():
    (free,) = mean_nmse_db([{}], calibrated=False)
    assert (free - SLACK_DB <= [-18.9, -28.0, -37.2, -46.1]).all(), free


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "snrs_db"),
    [
        (4, 2, "16qam", (-10, -3, 3, 6)),
        (2, 2, "16qam", (9, 15)),
        (2, 2, "qpsk", (0, 6, 9)),
        (1, 1, "16qam", (0, 15)),
        (8, 1, "256qam", (-2, 1, 4)),
    ],
)
def test_further_passes_do_no_harm_where_decisions_are_poor(antennas, users, modulation, snrs_db):
    frame = TESTBED.replace(users=users, modulation=modulation)
    receivers = [phy.Receiver(frame, antennas, passes=passes) for passes in (1, 2, 4)]
    links = [uplink(frame, antennas, index, calibrated=False) for index in range(15)]
    for snr_db in snrs_db:
        one, *more = (
            np.mean([link.nmse(receiver.receive(link.at(snr_db))) for link in links])
            for receiver in receivers
        )
        assert max(more) <= one, snr_db


@pytest.mark.parametrize(("snr_db", "frames"), [(0, 6), (4, 6), (7, 6), (10, 40)])
def test_ber_is_within_three_tenths_of_a_db_of_perfect_csi(snr_db, frames):
    receiver = phy.Receiver(PAPER, 16)
    estimated = perfect = 0
    for link in (uplink(PAPER, 16, index) for index in range(frames)):
        estimated += link.ber(receiver.receive(link.at(snr_db)))
        worse = snr_db - 0.3
        perfect += link.ber(
            receiver.receive_with_true_channel(link.at(worse), link.channels, 10 ** (-worse / 10))
        )
    assert 0 < estimated <= perfect


def recorded_drop(name):
    drops = np.load(DATA / "cdl.npz")
    bits, _ = random_frames(PAPER, 0)
    times = np.arange(PAPER.samples) / PAPER.sample_rate
    basis = CubicSpline(drops["time_s"], np.eye(len(drops["time_s"])))(times).T.astype(np.float32)
    received = np.zeros((16, PAPER.samples), np.complex64)
    for user, (gains, delays) in enumerate(
        zip(drops[f"{name}_gain"], drops[f"{name}_delay_s"], strict=True)
    ):
        grid = phy.Transmitter(PAPER, user).grid(bits[user])
        for cluster, delay in enumerate(delays):
            received += (
                gains[:, cluster].astype(np.complex64) @ basis * direct_signal(PAPER, grid, delay)
            )
    return Uplink(PAPER, bits, [], received, 0)


@pytest.mark.parametrize(("name", "true_channel_evm_db"), [("B", -25.8), ("E", -26.8)])
def test_the_recorded_cdl_drops(name, true_channel_evm_db):
    link = recorded_drop(name)
    assert link.ber(phy.Receiver(PAPER, 16).receive(link.at(15))) <= 1e-4
    evm_db = phy.decibels(link.error_power(phy.Receiver(PAPER, 16, passes=3).receive(link.at(15))))
    assert evm_db <= true_channel_evm_db + SLACK_DB


@pytest.mark.parametrize("letter", "abcde")
def test_fresh_cdl_drops(letter):
    link = uplink(PAPER, 16, index=ord(letter), profile=f"cdl-{letter}")
    received = link.at(15)
    assert link.ber(phy.Receiver(PAPER, 16).receive(received)) <= 1e-3
    true = phy.Receiver(PAPER, 16, detector="ls").receive_with_true_channel(
        received, link.channels, 10**-1.5
    )
    three = phy.Receiver(PAPER, 16, passes=3).receive(received)
    assert phy.decibels(link.error_power(three) / link.error_power(true)) <= SLACK_DB


@pytest.mark.parametrize(
    ("antennas", "users", "evm_db"), [(4, 2, -23.0), (2, 2, -14.2), (2, 1, -20.4), (1, 1, -14.0)]
)
def test_small_uncalibrated_arrays(antennas, users, evm_db):
    frame = TESTBED.replace(users=users, modulation="qpsk")
    receiver = phy.Receiver(frame, antennas, detector="lmmse", passes=2)
    links = (uplink(frame, antennas, index, paths=7, calibrated=False) for index in range(100))
    errors = [link.error_power(receiver.receive(link.at(20))) for link in links]
    assert phy.decibels(np.mean(errors)) <= evm_db + SLACK_DB


def test_paths_that_nearly_coincide_breed_no_false_ones_at_high_snr():
    estimator, modem = phy.make_estimator("newton", TESTBED, 4), phy.Modem(TESTBED)
    links = (uplink(TESTBED, 4, index, paths=7) for index in range(100))
    worst = max(
        max(link.nmse(estimator.estimate(modem.samples_to_cells(link.at(40))))) for link in links
    )
    assert phy.decibels(worst) < -25
