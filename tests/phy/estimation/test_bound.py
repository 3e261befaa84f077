# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import phy
from support.uplink import PAPER, TESTBED, uplink


@pytest.mark.parametrize(("array", "real_unknowns"), [("ula", 5), ("free", 2 * 8 + 2)])
def test_with_the_whole_frame_known_each_unknown_costs_half_a_cell_of_noise(array, real_unknowns):
    channel = phy.Channel.from_plane_waves(TESTBED, 8, 1e-6, 300, 1, 70)
    bound = phy.cramer_rao_bound(channel, 10, array, region="frame")
    assert bound == pytest.approx(real_unknowns * 0.1 / 2 / (8 * TESTBED.cells), rel=1e-3)


def test_the_bound_on_the_core_is_the_reference_figure():
    channels = [phy.Scenario().draw(PAPER, 16, seed)[0] for seed in range(20)]
    bound = np.mean([phy.cramer_rao_bound(channel, 10) for channel in channels])
    assert phy.decibels(bound) == pytest.approx(-44.3, abs=0.5)


def test_newton_comes_near_the_bound_and_not_under_it():
    receiver = phy.Receiver(TESTBED, 8)
    errors, bounds = [], []
    for link in (uplink(TESTBED, 8, index, paths=2, speed_kmh=100) for index in range(60)):
        errors += link.nmse(receiver.receive(link.at(0)))
        bounds += [
            phy.cramer_rao_bound(c, 0, "free", "pilot", user)
            for user, c in enumerate(link.channels)
        ]
    assert -0.3 < phy.decibels(np.mean(errors) / np.mean(bounds)) < 1
