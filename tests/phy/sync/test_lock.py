# SPDX-License-Identifier: GPL-3.0-or-later
"""The synchroniser with `track`: it finds what the search finds, and holds the origin still."""

import functools

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import air, diffuse
from support.air import TESTBED, find, receive, through_air

LENGTH = phy.burst_samples(TESTBED)
COUNT = 7


@functools.cache
def sent():
    return air.bursts(TESTBED, COUNT)


@functools.cache
def plain():
    return through_air(TESTBED, sent())


def origins(found):
    """In samples."""
    return np.array([each.sample_index + each.origin_s * TESTBED.sample_rate for each in found])


def turned(samples, first, hertz):
    times = np.arange(samples.shape[1]) / TESTBED.sample_rate
    return samples * np.where(np.arange(len(times)) < first, 1, air.turn(hertz * times))


def with_user_1(*bursts, late=0):
    sending = np.isin(np.arange(COUNT), bursts).repeat(LENGTH)
    return through_air(TESTBED, sent() * [np.ones_like(sending), sending], late=(0, late))


FOURTH = 700 + 4 * LENGTH
STREAMS = {
    "nothing happens": plain,
    "samples are lost": lambda: np.delete(plain(), np.s_[FOURTH - 9000 : FOURTH - 4000], axis=1),
    "a symbol is lost": lambda: np.delete(plain(), np.s_[FOURTH - 900 : FOURTH - 352], axis=1),
    "a gap": lambda: through_air(TESTBED, np.insert(sent(), [4 * LENGTH] * 3000, 0, axis=1)),
    "a short gap": lambda: through_air(TESTBED, np.insert(sent(), [4 * LENGTH] * 14, 0, axis=1)),
    "the carrier hops by a symbol's cycle": lambda: turned(plain(), FOURTH, 14015),
    "the carrier hops a little": lambda: turned(plain(), FOURTH, 1200),
    "a user comes and goes": lambda: with_user_1(3, 4),
    "a user comes late": lambda: with_user_1(3, 4, late=5000),
    "the stream ends within a burst": lambda: plain()[:, :-5000],
    "an interferer": lambda: plain() + phy.other_station(TESTBED, 4, plain().shape[1], "steady"),
}


@pytest.mark.parametrize("stream", STREAMS)
def test_it_finds_what_the_search_finds(stream):
    samples = STREAMS[stream]()
    searched, tracked = find(TESTBED, samples), find(TESTBED, samples, track=True)
    assert len(tracked) == len(searched) >= COUNT - 1
    for old, new in zip(searched, tracked, strict=True):
        assert abs(new.sample_index - old.sample_index) <= 1
        assert [user and user.within_guards for user in new.users] == [
            user and user.within_guards for user in old.users
        ]
    (old, old_db), (new, new_db) = receive(TESTBED, searched), receive(TESTBED, tracked)
    assert new == old and new_db <= old_db + 0.5


@pytest.mark.parametrize("track", [False, True])
def test_of_two_equal_users_the_late_one_is_outside_the_guards_in_every_burst(track):
    found = find(TESTBED, through_air(TESTBED, sent(), late=(0, 61)), track=track)
    assert [[user.within_guards for user in each.users] for each in found] == [
        [True, False]
    ] * COUNT


@pytest.mark.parametrize("ppm", [0, 20, -13])
def test_the_origin_follows_the_clock_to_a_fraction_of_a_sample(ppm):
    found = find(TESTBED, through_air(TESTBED, sent(), ppm=ppm), track=True)
    assert np.diff(origins(found)) == pytest.approx(LENGTH / (1 + 1e-6 * ppm), abs=0.01)
    receiver, modem = phy.PacketReceiver(TESTBED, 4), phy.Modem(TESTBED)
    first, last = (receiver.receive(modem.cells_to_samples(found[n].cells)) for n in (0, -1))
    moved_s = np.sort(first.channels[0].delay_s[:3]) - np.sort(last.channels[0].delay_s[:3])
    assert abs(moved_s).max() < 0.03 * TESTBED.delay_bin_s


def test_fading_moves_the_origin_of_a_search_but_not_that_of_a_lock():
    samples = diffuse.stream("rail", 8, 20, lasting=8)[0]
    searched, tracked = find(TESTBED, samples), find(TESTBED, samples, track=True)
    assert len({round(each.frequency_offset_hz) for each in searched}) > 5
    assert len({each.frequency_offset_hz for each in tracked}) == 1
    assert np.diff(origins(tracked)) == pytest.approx(LENGTH, abs=0.01)


def test_a_slow_drift_is_followed():
    times = np.arange(4 * COUNT * LENGTH) / TESTBED.sample_rate
    rate = 500 / times[-1]  # Hz a second
    samples = through_air(TESTBED, np.tile(sent(), 4) * air.turn(rate * times**2 / 2))
    searched, tracked = find(TESTBED, samples), find(TESTBED, samples, track=True)
    assert abs(tracked[-1].frequency_offset_hz - searched[-1].frequency_offset_hz) < 380


def test_weights_that_only_scatter_are_held():
    samples = plain() + air.noise(TESTBED, plain().shape, 12, 5) * [[1], [0], [0], [0]]
    searched, tracked = find(TESTBED, samples), find(TESTBED, samples, track=True)
    assert len({tuple(each.front_end.weights) for each in searched}) == COUNT
    assert len({tuple(each.front_end.weights) for each in tracked}) == 1


@pytest.mark.parametrize("piece", [997, 50_000])
def test_the_pieces_change_nothing(piece):
    samples = STREAMS["samples are lost"]()
    synchroniser = phy.Synchroniser(TESTBED, 4, track=True)
    pieces = np.split(samples, np.arange(piece, samples.shape[1], piece), axis=1)
    found = [burst for each in pieces for burst in synchroniser.push(each)] + synchroniser.finish()
    for one, other in zip(found, find(TESTBED, samples, track=True), strict=True):
        assert np.array_equal(one.cells, other.cells)


@pytest.mark.parametrize(("power_db", "clean_from"), [(30, 4), (-5, 4), (-22, 11)])
def test_a_carrier_that_begins_under_a_lock_is_found(power_db, clean_from):
    samples = through_air(TESTBED, np.tile(sent(), 2), snr_db=35)
    samples[:, FOURTH:] += air.tone(TESTBED, samples[:, FOURTH:].shape, 1.234e6, power_db)
    tracked = find(TESTBED, samples, track=True)
    assert len(tracked) == 2 * COUNT and receive(TESTBED, tracked[clean_from:])[1] < -30
