# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets that name their own rate."""

import numpy as np
import pytest
from gnuradio.otfs import phy
from scipy.linalg import hadamard
from support.air import gold

NARROW = phy.Frame.load("narrow")
LEVELS = {"qpsk": 1 / 2**0.5, "16qam": 3 / 10**0.5, "64qam": 5 / 42**0.5, "256qam": 9 / 170**0.5}


@pytest.mark.parametrize("rate", range(len(phy.RATES)))
def test_the_mark_is_as_documented_and_the_rest_is_a_plain_packet(rate):
    modulation, code = phy.RATES[rate]
    frame = NARROW.replace(modulation=modulation)
    expected = phy.map_bits(frame, phy.PacketFormat(frame, code).encode(1, 5, b"abc"))
    signs = hadamard(64)[rate] * (1 - 2 * gold(0x30001, 64).astype(float))
    places = (2 * np.arange(32) + 1) * frame.data_cells // 64
    expected[places] = LEVELS[modulation] * signs.view(complex)
    sent = phy.map_bits(frame, phy.MarkedFormat(NARROW, rate).encode(1, 5, b"abc"))
    assert sent == pytest.approx(expected, abs=1e-6)


def received(frame, formats, snr_db):
    sent = [
        phy.Transmitter(each.frame, user).transmit(each.encode(user, 3, b"hi"))
        for user, each in enumerate(formats)
    ]
    return phy.propagate(frame, sent, phy.Scenario(speed_kmh=100).draw(frame, 4), snr_db=snr_db)


def marked(frame, rates, snr_db):
    return received(frame, [phy.MarkedFormat(frame, rate) for rate in rates], snr_db)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_users_of_any_two_rates_share_a_frame(waveform):
    frame = NARROW.replace(waveform=waveform)
    receiver = phy.PacketReceiver(frame, 4, "auto")
    for rate in range(len(phy.RATES)):
        rates = [rate, (rate + 6) % len(phy.RATES)]
        out = receiver.receive(marked(frame, rates, 35))
        assert out.rates == rates and out.packets == [phy.Packet(3, b"hi")] * 2


def test_a_packet_that_fails_still_gives_its_rate_and_an_sinr_that_no_modulation_biases():
    receiver = phy.PacketReceiver(NARROW, 4, "auto")
    slow, fast = (receiver.receive(marked(NARROW, [rate] * 2, 5)) for rate in (0, 14))
    assert all(slow.packets) and fast.packets == [None, None] and fast.rates == [14, 14]
    assert fast.sinrs_db == pytest.approx(slow.sinrs_db, abs=1)
    truth = phy.map_bits(
        NARROW.replace(modulation="qpsk"), phy.MarkedFormat(NARROW, 0).encode(0, 3, b"hi")
    )
    error_db = 10 * np.log10(np.mean(abs(slow.symbols[0] - truth) ** 2))
    assert slow.sinrs_db[0] == pytest.approx(-error_db, abs=0.5)


def test_a_receiver_names_the_other_ends_choice_of_a_fixed_or_a_marked_rate():
    with pytest.warns(UserWarning, match="sends with code auto"):
        phy.PacketReceiver(NARROW, 4, "ldpc-1/2").receive(marked(NARROW, [0, 9], 30))
    with pytest.warns(UserWarning, match="sends with code convolutional"):
        phy.PacketReceiver(NARROW, 4, "auto").receive(
            received(NARROW, [phy.PacketFormat(NARROW)] * 2, 30)
        )


def test_what_cannot_follow_a_mark_is_refused():
    with pytest.raises(ValueError, match="cannot follow code = auto"):
        phy.PacketReceiver(NARROW, 4, "auto", detector="mp")
    with pytest.raises(ValueError, match="needs 512 data cells"):
        phy.MarkedFormat(NARROW.replace(delay_bins=64, doppler_bins=14), 0)
