# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's amplifier, unequal chains, neighbours and carriers."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import air
from support.radio import band_limited, error_db, through_radio

FRAME = phy.Frame.load("narrow")


def through_cable(sent, antennas=1, **options):
    frame = FRAME.replace(users=1)
    cable = [phy.Channel(frame, [0], [0], np.ones((1, antennas)))]
    options = {"impairments": "ideal", "snr_db": 200, "channels": cable, **options}
    return through_radio(frame, antennas, [sent], **options)[0]


@pytest.mark.parametrize("backoff_db", [0, 6])
def test_the_amplifier_follows_rapps_model(backoff_db):
    sent = 3 * np.hanning(20_000) * air.turn(0.01 * np.arange(20_000))
    expected = sent / (1 + (abs(sent) / 10 ** (backoff_db / 20)) ** 4) ** (1 / 4)
    received = through_cable(sent, amplifier_backoff_db=backoff_db)
    assert error_db(received[0, : len(sent)], expected) < -60


def test_each_chain_has_its_own_gain_lag_and_noise():
    sent = band_limited(20_000)
    received = through_cable(
        sent,
        3,
        snr_db=40,
        antenna_gain_db=[0, 20, 0],
        antenna_late_samples=[0, 0, 9000],
        antenna_noise_db=[0, 0, 15],
    )
    rows = [received[0], received[1] / 10, received[2, 9000:]]
    errors_db = [error_db(row[: len(sent)], sent) - phy.decibels(4 / 3) for row in rows]
    assert errors_db == pytest.approx([-40, -40, -25], abs=0.2)
    with pytest.raises(ValueError, match="one for each of the 3 antennas"):
        through_cable(sent, 3, antenna_gain_db=[0, 20])


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [("above", 0.39, 0.5), ("below", -0.5, -0.39), ("carrier", -0.38, 0.38)],
)
def test_a_neighbour_and_a_carrier_have_their_place_and_power(kind, low, high):
    power = abs(np.fft.fft(phy.other_station(FRAME, 1, 20_000, kind, 30)[0]) / 20_000) ** 2
    cycles = np.fft.fftfreq(20_000)[power > 1e-6]
    assert low <= cycles.min() <= cycles.max() <= high and (len(cycles) == 1) == (kind == "carrier")
    assert phy.decibels(power.sum()) == pytest.approx(30, abs=0.3)


def test_a_users_power_swings_as_a_cosine_in_decibels():
    got = through_cable(np.ones(500_000), swing_db=20, swing_period_s=0.2)[0, 2000:490_000]
    times_s = np.arange(2000, 490_000) / FRAME.sample_rate
    expected_db = -20 * np.sin(np.pi * times_s / 0.2) ** 2
    assert abs(20 * np.log10(abs(got)) - expected_db).max() < 0.02
