# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import phy
from scipy.special import erfc
from support.uplink import PAPER, TESTBED, TINY, direct_cells, uplink


def test_ls_converges_without_noise():
    link = uplink(PAPER, 16)
    out = phy.Receiver(PAPER, 16, detector="ls").receive_with_true_channel(
        link.clean, link.channels
    )
    assert phy.decibels(link.error_power(out)) < -50


def direct_solution(link, received, loading):
    """Each symbol's regularised least squares, with its channel matrix written out."""
    frame = link.frame
    width, length = frame.delay_bins, frame.fft_length
    times = np.arange(frame.samples).reshape(frame.doppler_bins, -1)[:, -length:]
    hertz = np.fft.fftfreq(width, frame.delay_bin_s)
    carriers = np.exp(
        2j * np.pi * np.outer(np.arange(length), hertz) / frame.sample_rate
    ) / np.sqrt(width)
    pilots = direct_cells(np.stack([phy.pilot_grid(frame, user) for user in range(frame.users)]))
    cells = []
    for symbol, samples in enumerate(times):
        blocks = [
            sum(
                np.kron(
                    gains[:, None],
                    np.exp(2j * np.pi * hz * (samples[:, None] / frame.sample_rate - delay))
                    * carriers
                    * np.exp(-2j * np.pi * hertz * delay),
                )
                for delay, hz, gains in zip(c.delay_s, c.doppler_hz, c.gains, strict=True)
            )
            for c in link.channels
        ]
        matrix = np.hstack(blocks)
        normal = matrix.conj().T @ matrix + loading * np.eye(matrix.shape[1])
        matched = (
            matrix.conj().T @ received[:, samples].ravel() + loading * pilots[:, symbol].ravel()
        )
        cells.append(np.linalg.solve(normal, matched).reshape(frame.users, width))
    grids = phy.Modem(frame).cells_to_grid(np.stack(cells, axis=1))
    return np.stack([phy.extract_data(frame, grid) for grid in grids])


@pytest.mark.parametrize(("antennas", "speed_kmh"), [(8, 300), (3, 300), (4, 1000)])
@pytest.mark.parametrize("detector", ["ls", "lmmse"])
def test_detectors_solve_the_equations(detector, antennas, speed_kmh):
    link = uplink(TINY, antennas, speed_kmh=speed_kmh)
    received = link.at(20)
    out = phy.Receiver(TINY, antennas, detector=detector).receive_with_true_channel(
        received, link.channels, 0.01
    )
    direct = direct_solution(link, received, 0.01 if detector == "lmmse" else 0)
    assert np.mean(abs(out.symbols - direct) ** 2) < 0.06 * np.mean(abs(direct - link.symbols) ** 2)


@pytest.mark.parametrize("detector", ["ls", "lmmse"])
def test_symbols_are_unbiased_and_their_variances_true(detector):
    link = uplink(TESTBED, 4)
    out = phy.Receiver(TESTBED, 4, detector=detector).receive(link.at(3))
    for got, sent, variance in zip(out.symbols, link.symbols, out.noise_variances, strict=True):
        assert np.vdot(sent, got) / np.vdot(sent, sent) == pytest.approx(1, abs=0.04)
        assert variance == pytest.approx(np.mean(abs(got - sent) ** 2), rel=0.1)


def test_soft_bits_predict_their_own_errors():
    frame = TESTBED.replace(modulation="qpsk")
    link = uplink(frame, 4)
    out = phy.Receiver(frame, 4).receive(link.at(0))
    assert ((out.soft_bits > 0) == out.bits).all()
    assert np.mean(1 / (1 + np.exp(abs(out.soft_bits)))) == pytest.approx(link.ber(out), rel=0.1)


def test_lmmse_beats_ls_where_there_is_no_antenna_to_spare():
    link = uplink(TESTBED, 2)
    ls, lmmse = (
        link.error_power(phy.Receiver(TESTBED, 2, detector=name).receive(link.at(10)))
        for name in ("ls", "lmmse")
    )
    assert lmmse < ls / 1.5


def test_16qam_on_a_flat_channel_has_the_closed_form_ber():
    frame = PAPER.replace(users=1)
    link = uplink(frame, 1, channels=[phy.Channel(frame, 0, 0, [[1j]])])
    out = phy.Receiver(frame, 1, detector="ls").receive_with_true_channel(
        link.at(10), link.channels
    )
    tails = erfc(np.array([1, 3, 5]) * np.sqrt(10 / 10)) / 2
    assert link.ber(out) == pytest.approx(tails @ [3, 2, -1] / 4, rel=0.04)
