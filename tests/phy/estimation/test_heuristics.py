# SPDX-License-Identifier: GPL-3.0-or-later
"""Each rule of the estimator has a case here that comes out worse than its limit without it."""

import functools

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import diffuse, stages
from support.uplink import PAPER, TESTBED, uplink

# The channels, antennas x users, the SNR in dB, the passes, and the limit of the NMSE in dB.
RULES = {
    "the survey sees crowds": ("street", "4x2", 15, 1, -25.27),
    "a smaller crowd beside a crowd": ("12 paths", "4x2", 20, "auto", -35.57),
    "the fit sees crowds": ("room", "4x2", 25, "auto", -49.71),
    "dominant paths stay beside taps": ("cdl-d", "4x2", 25, "auto", -41.49),
    "they stay in later passes": ("cdl-d", "4x2", 25, "auto", -41.49),
    "a step before taps take over": ("rail", "1x1", 15, 1, -17.33),
    "no path below the leak": ("5 paths", "4x2", 25, 1, -39.05),
    "no path on a side lobe": ("5 paths", "4x2", 25, 1, -39.05),
    "steps while the noise falls": ("5 paths", "4x2", 25, 1, -39.05),
    "shortened steps": ("cdl-d", "4x2", 20, 1, -26.97),
    "a prior on the gains": ("rail", "1x1", 15, 1, -17.52),
    "peaks between grid points": ("5 paths", "4x2", 25, 1, -39.82),
    "emphasis on leaked data": ("12 paths", "4x2", 20, "auto", -36.01),
    "noise without the delay leak": ("rail", "4x2", 25, "auto", -38.28),
    "the leak in the first noise": ("street", "4x2", 25, 1, -28.24),
    "the fit's share of the noise": ("street", "4x2", 25, 1, -28.26),
    "rows weighed before taps": ("street", "4x2", 15, 1, -24.59),
    "noise from the cleanest rows": ("12 paths", "4x2", 20, "auto", -35.78),
    "fine taps": ("room", "4x2", 25, "auto", -50.14),
    "a second solve": ("cdl-d", "4x2", 25, "auto", -41.49),
    "spectra again if noise was off": ("street", "4x2", 25, 1, -28.15),
    "a second sweep": ("street", "4x2", 25, 1, -27.36),
    "a window on the profile": ("room", "4x2", 25, "auto", -49.68),
    "equal weight for strong taps": ("cdl-d", "4x2", 25, "auto", -41.49),
    "a squared periodogram": ("rail", "4x2", 25, "auto", -38.86),
    "fewer updates with data": ("12 paths", "4x2", 20, "auto", -35.81),
    "a second step with data": ("12 paths", "4x2", 20, "auto", -35.46),
    "less weight on uncertain data": ("street", "2x2", 14, "auto", -27.35),
    "noise from the symbols": ("street", "2x2", 14, "auto", -27.59),
    "the pilots' spill removed": ("5 paths", "8x2", 0, 2, -27.02),
}
FRAMES = {"2": TESTBED, "1": TESTBED.replace(users=1)}


@functools.cache
def links(place, size):
    antennas, frame = int(size[0]), FRAMES[size[2]]
    if place in diffuse.PLACES:
        drops = [diffuse.diffuse_uplink(place, index, frame, antennas) for index in range(8)]
    else:
        scenario = {"paths": int(place.split()[0])} if "paths" in place else {"profile": place}
        drops = [uplink(frame, antennas, index, **scenario) for index in range(8)]
    return [(link, np.array([each.response() for each in link.channels])) for link in drops]


@functools.cache
def nmse_db(place, size, snr_db, passes):
    drops = links(place, size)
    receiver, errors = phy.Receiver(drops[0][0].frame, int(size[0]), passes=passes), []
    for link, true in drops:
        found = [each.response() for each in receiver.receive(link.at(snr_db)).channels]
        errors.append(np.sum(abs(found - true) ** 2) / np.sum(abs(true) ** 2))
    return phy.decibels(np.mean(errors))


@pytest.mark.parametrize("rule", RULES)
def test_accuracy(rule):
    *case, most_db = RULES[rule]
    assert nmse_db(*case) <= most_db


@pytest.mark.parametrize(
    ("place", "snr_db", "passes", "most"), [("rail", 25, "auto", 590), ("street", 15, 1, 125)]
)
def test_coarse_taps_and_dropped_tones_and_gains_keep_a_grid_small(place, snr_db, passes, most):
    receiver = phy.Receiver(TESTBED, 4, passes=passes)
    outs = [receiver.receive(link.at(snr_db)) for link, _ in links(place, "4x2")]
    assert np.mean([each.paths for out in outs for each in out.channels]) < most


def test_noise_is_no_user():
    receiver = phy.Receiver(TESTBED, 4)
    for index in range(12):
        channels = [phy.Scenario().draw(TESTBED, 4, 5, index)[0], phy.Channel.absent(TESTBED, 4)]
        clean = uplink(TESTBED, 4, index, channels).clean
        for seed, snr_db in enumerate([-5] * 20 + [40, np.inf]):
            assert not receiver.receive(phy.add_noise(TESTBED, clean, snr_db, seed, index)).present[
                1
            ]


def test_the_leak_of_a_diffuse_channel_is_no_user():
    receiver = phy.Receiver(TESTBED, 4)
    for index in range(12):
        sending = diffuse.channels_of("street", index, TESTBED, 4)[0]
        link = uplink(TESTBED, 4, index, [sending, phy.Channel.absent(TESTBED, 4)])
        assert not receiver.receive(link.at(40)).present[1]


def test_a_weak_echo_beside_a_crowd_stays_a_path():
    frame, kept = FRAMES["1"], 0
    echo = 24.3 * frame.delay_bin_s, 2.3 * frame.doppler_bin_hz, [0.3]
    for index in range(8):
        (crowd,) = diffuse.channels_of("street", index, frame, 1)
        parts = zip((crowd.delay_s, crowd.doppler_hz, crowd.gains), echo, strict=True)
        both = phy.Channel(frame, *(np.concatenate([many, [one]]) for many, one in parts))
        (found,) = phy.Receiver(frame, 1).receive(uplink(frame, 1, index, [both]).at(25)).channels
        kept += found.diffuse and min(abs(found.doppler_hz - echo[1])) < 30  # between two tones
    assert kept >= 4


def test_pairs_of_paths_all_over_the_guard_are_no_crowd():
    delays = (np.repeat([3, 18, 33, 48, 63], 2) + np.tile([0, 1.3], 5)) * PAPER.delay_bin_s
    frame, rng = PAPER.replace(users=1), np.random.default_rng(0)
    dopplers = np.repeat(rng.uniform(-3000, 3000, 5), 2)
    channel = phy.Channel(frame, delays, dopplers, rng.normal(size=(10, 8, 2)) @ [0.2, 0.2j])
    (found,) = phy.Receiver(frame, 8).receive(uplink(frame, 8, 0, [channel]).at(15)).channels
    assert found.paths == 10


def test_skewed_chains_go_straight_to_taps():
    hertz = np.fft.fftfreq(TESTBED.samples, 1 / TESTBED.sample_rate)
    phases = np.exp(-2j * np.pi * np.outer([0, 10e-9, 30e-9, 30e-9], hertz))
    receiver = phy.Receiver(TESTBED, 4)
    skewed = (np.fft.ifft(np.fft.fft(link.at(25)) * phases) for link, _ in links("5 paths", "4x2"))
    assert sum(receiver.receive(each).trace[0].forms == ("taps",) * 2 for each in skewed) >= 7


class TestRefinement:
    link = uplink(TESTBED, 4, paths=2)
    cells = phy.Modem(TESTBED).samples_to_cells(link.at(15))
    newton = phy.make_estimator("newton", TESTBED, 4)

    @pytest.mark.parametrize("known", [0, 0.05, 0.2])
    def test_the_weakest_beliefs_still_help(self, known):
        """The share `known` of each symbol's power is in its mean."""
        rng, errors = np.random.default_rng(0), []
        for link, _ in links("5 paths", "4x2"):
            cells = phy.Modem(TESTBED).samples_to_cells(link.at(0))
            noise = rng.normal(size=(*link.symbols.shape, 2)) @ [1, 1j]
            means = known * link.symbols + np.sqrt(known * (1 - known) / 2) * noise
            first = self.newton.estimate(cells)
            again = self.newton.refine(cells, first, phy.Prior(means, np.full(2, 1.0 - known)))
            errors.append([np.mean(link.nmse(each)) for each in (first, again)])
        before, after = np.mean(errors, axis=0)
        assert after < before * (0.95 - known)

    def test_taps_stay_taps(self):
        grids = stages.as_tensors(TESTBED, self.newton.estimate(self.cells))
        again = self.newton.refine(self.cells, grids, phy.Prior(self.link.symbols, np.zeros(2)))
        assert all(channel.diffuse for channel in again.channels)

    def test_a_good_estimate_is_kept_for_the_later_passes(self):
        link = diffuse.diffuse_uplink("room", 0, antennas=2)
        trace = phy.Receiver(TESTBED, 2, passes="auto").receive(link.at(14)).trace
        errors = [each.channel_error for each in trace]
        assert errors[0] > errors[1] == errors[2]


def test_an_interferer_with_echoes_is_found_round_by_round():
    receiver = phy.PacketReceiver(TESTBED, 4)
    for index in (1, 6, 9, 10, 11, 12, 13):
        samples = diffuse.coded_uplink("street", index, 25)[0]
        samples += phy.other_station(TESTBED, 4, TESTBED.samples, "steady", 20, 2e-7, index)
        assert None not in receiver.receive(samples).packets
