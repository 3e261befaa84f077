# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import phy
from support.uplink import PAPER, uplink


def median_nmse_db(pilot, snr_db, frames):
    frame = PAPER.replace(pilot=pilot)
    estimator, modem = phy.make_estimator("subspace", frame, 16, paths=5), phy.Modem(frame)
    links = (uplink(frame, 16, index) for index in range(frames))
    errors = [
        link.nmse(estimator.estimate(modem.samples_to_cells(link.at(snr_db)))) for link in links
    ]
    return phy.decibels(np.median(errors))


@pytest.mark.parametrize(
    ("pilot", "frames", "target"), [("csep", 20, -19), ("conventional", 50, -15.5)]
)
def test_median_nmse_at_10_db(pilot, frames, target):
    assert median_nmse_db(pilot, 10, frames) <= target


def test_csep_is_the_better_at_0_db():
    assert median_nmse_db("csep", 0, 8) < median_nmse_db("conventional", 0, 8) - 2


@pytest.mark.parametrize("pilot", ["csep", "conventional"])
def test_fractions_point_toward_the_stronger_neighbour(pilot):
    frame = PAPER.replace(users=1, pilot=pilot)
    delays, dopplers, angles = np.array([10.3, 40.7]), np.array([-1.3, 0.7]), [60, 115]
    channel = phy.Channel.from_plane_waves(
        frame, 8, delays * frame.delay_bin_s, dopplers * frame.doppler_bin_hz, [0.8j, -0.6], angles
    )
    found = (
        phy.Receiver(frame, 8, "subspace", "ls", paths=2)
        .receive(uplink(frame, 8, channels=[channel]).at(30))
        .channels[0]
    )
    order = np.argsort(found.delay_s)
    assert found.delay_s[order] / frame.delay_bin_s == pytest.approx(delays, abs=0.05)
    assert found.doppler_hz[order] / frame.doppler_bin_hz == pytest.approx(dopplers, abs=0.08)
    assert found.angle_deg[order] == pytest.approx(angles, abs=0.2)
