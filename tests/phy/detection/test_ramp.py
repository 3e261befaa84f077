# SPDX-License-Identifier: GPL-3.0-or-later
"""The recursions that stand in for transforms, against samples that a true channel has made."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from support.uplink import TESTBED, uplink


@pytest.mark.parametrize("antennas", [1, 3, 5])
@pytest.mark.parametrize("delay_bins", [384, 381, 374])
def test_they_cancel_the_interference_between_subcarriers(instruction_set, antennas, delay_bins):
    frame = TESTBED.replace(users=1, delay_bins=delay_bins, fft_length=2 * delay_bins)
    channel = phy.Channel(frame, [1e-6], [600], np.ones((1, antennas)))
    link = uplink(frame, antennas, 0, [channel])

    def evm_db(**options):
        receiver = phy.Receiver(frame, antennas, detector_options=options)
        out = receiver.receive_with_true_channel(link.clean, [channel], 1e-3 * antennas)
        return phy.decibels(np.mean(abs(out.symbols - link.symbols) ** 2))

    # (pi * Doppler / spacing)^2 / 3 spills over, and the ramp is all of it but -30 dB.
    assert evm_db(max_iterations=0) == pytest.approx(-22.8, abs=0.5)
    assert evm_db() < -42
