# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets that are nearly empty, as acknowledgements are, make bursts that are nearly alike."""

import numpy as np
import pytest
from gnuradio.otfs import _kernels, phy
from gnuradio.otfs.phy.air.radio import RadioSettings

NARROW = phy.Frame.load("narrow")


@pytest.mark.parametrize("seed", [6, 12, 13])
def test_no_antenna_is_taken_to_be_whole_slots_late(seed):
    packets = phy.PacketFormat(NARROW, "ldpc-5/6")
    bursts = [
        phy.burst(
            NARROW, user, phy.Transmitter(NARROW, user).transmit(packets.encode(user, 0, b""))
        )
        for user in range(2)
    ]
    radio = _kernels.VirtualRadio(NARROW, RadioSettings(NARROW, 4, snr_db=0, seed=seed))
    synchroniser, found = phy.Synchroniser(NARROW, 4), []
    for _, samples in radio.exchange(np.tile(np.pad(bursts, [(0, 0), (0, 64)]), 140)):
        found += synchroniser.push(samples)
    late = {antenna.late_samples for burst in found for antenna in burst.front_end.antennas}
    assert len(found) > 130 and late == {0}
