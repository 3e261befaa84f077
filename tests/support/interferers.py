# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams with an interferer in them, and what the receiver makes of those."""

import numpy as np
from gnuradio.otfs import phy

from . import diffuse
from .uplink import TESTBED


def with_interferer(place, count, kind, power_db, spread_s, seed=0):
    """Two users at four antennas and 25 dB: (antennas, samples)."""
    samples = np.pad(diffuse.stream(place, count, 25)[0], ((0, 0), (3000, 3000)))
    return samples + phy.other_station(TESTBED, 4, samples.shape[1], kind, power_db, spread_s, seed)


def delivered_share(samples, count, frame=TESTBED, code="convolutional", track=False):
    """Of the packets of `count` bursts."""
    synchroniser, modem = phy.Synchroniser(frame, len(samples), track=track), phy.Modem(frame)
    receiver = phy.PacketReceiver(frame, len(samples), code, track=track)
    packets = {
        (user, packet.sequence)
        for burst in synchroniser.push(samples) + synchroniser.finish()
        for user, packet in enumerate(receiver.receive(modem.cells_to_samples(burst.cells)).packets)
        if packet
    }
    return len(packets) / count / frame.users
