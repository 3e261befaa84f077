# SPDX-License-Identifier: GPL-3.0-or-later
"""The view's arrays and states, which need no Qt, and its refusals where Qt cannot run."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.otfs import phy
from gnuradio.otfs.display import pictures
from gnuradio.otfs.display.history import History, Sums

FRAME = phy.Frame.load("testbed")


def test_the_map_is_the_windowed_transform_of_the_response():
    random = np.random.default_rng(0)
    channel = phy.Channel(  # so close together that their phases matter
        FRAME,
        random.uniform(8, 11, 40) * FRAME.delay_bin_s,
        random.uniform(-1, 2, 40) * FRAME.doppler_bin_hz,
        random.normal(size=(40, 3)) + 1j * random.normal(size=(40, 3)),
    )
    # A spot of half a bin needs a window wider than the frame, so the response is summed here.
    times = np.linspace(-2, 2, 201) * FRAME.duration_s
    frequencies = np.linspace(-2, 2, 201) / FRAME.delay_bin_s
    since = times + FRAME.duration_s / 2 - channel.delay_s[:, None]
    response = np.einsum(
        "pa,pt,pf->atf",
        channel.gains,
        np.exp(2j * np.pi * channel.doppler_hz[:, None] * since),
        np.exp(-2j * np.pi * channel.delay_s[:, None] * frequencies),
    )

    def transform(ruler, axis, sign):
        window = np.exp(-2 * (np.pi * 2 * ruler.step * axis) ** 2)
        centres = ruler.first + ruler.step * np.arange(ruler.pixels)
        return np.exp(sign * 2j * np.pi * np.outer(centres, axis)) * window / window.sum()

    delays, dopplers = pictures.rulers(FRAME)
    spread = transform(dopplers, times, -1) @ response @ transform(delays, frequencies, 1).T
    expected = np.mean(abs(spread) ** 2, axis=0)
    assert abs(pictures.power_map(channel) - expected).max() < 0.01 * expected.max()


@pytest.mark.parametrize("delays_s", [[], [1.0], [-1e30]])
def test_without_a_path_in_sight_the_map_is_blank(delays_s):
    channel = phy.Channel(FRAME, delays_s, delays_s, np.ones((len(delays_s), 2)))
    assert not pictures.map_shades(channel).any()


def reading(frames=1, stopped=False, **counts):
    sums = Sums(frames=frames, snr=100.0 * frames, variance=0.1 * frames, delivered=frames)
    return {"frames": frames, "users": [dataclasses.asdict(sums)], "stopped": stopped, **counts}


def test_the_lock_and_the_overflow_state_follow_the_readings():
    history = History(1, 30)
    gap = {"overflows": 2, "lost_samples": 5000}
    for now_s, taken, lock, mood in [
        (0, reading(0), "Searching", "plain"),
        (1, reading(overflows=0, lost_samples=0), "Locked", "good"),
        (2, reading(**gap), "Locked", "bad"),
        (3, reading(0), "Locked", "bad"),
        (7, reading(0), "No lock for 5 s", "wary"),
        (8, reading(**gap), "Locked", "wary"),
        (9, reading(0, stopped=True), "Stopped", "wary"),
    ]:
        assert history.add(taken, now_s)
        assert (history.lock().text, history.overflow().mood) == (lock, mood)
    assert not history.add(reading(0, stopped=True), 100)  # the last picture stays
    times_s, snr_db, evm_db, *_ = history.curves(0)
    assert list(times_s) == [-9, -8, -7, -2, -1]
    np.testing.assert_allclose(snr_db, [np.nan, 20, 20, np.nan, 20])
    np.testing.assert_allclose(evm_db, [np.nan, -10, -10, np.nan, -10])


@pytest.mark.parametrize("history_s", [1, 30, 600])
def test_the_history_is_bounded_and_reaches_as_far_as_asked(history_s):
    history = History(1, history_s)
    for tick in range(5000):
        history.add(reading(), tick / 5)
    assert len(history.users[0].points) <= 301
    assert history.curves(0)[0, 0] == pytest.approx(-history_s, rel=0.25)
    assert history.users[0].total.delivered == 5000


def test_without_qt_or_a_display_the_view_is_refused_in_words():
    script = """
import os, sys
from gnuradio import otfs
assert not [name for name in sys.modules if "qt" in name.lower()]

def attempt():
    try:
        otfs.live_view(otfs.phy.Frame())
    except RuntimeError as error:
        print(error)

sys.modules["PyQt5"] = None
attempt()
del sys.modules["PyQt5"]
attempt()
os.environ["DISPLAY"] = "nonsense"
attempt()
os.environ["QT_QPA_PLATFORM"] = "offscreen"
attempt()
"""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in screens}
    command = [sys.executable, "-c", script]
    lines = subprocess.check_output(command, env=environment, text=True, timeout=120).splitlines()
    expected = ["install python3-pyqt5", "DISPLAY is not set", "does not answer", "QT GUI"]
    assert all(words in line for words, line in zip(expected, lines, strict=True))
