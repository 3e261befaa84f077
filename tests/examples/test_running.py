# SPDX-License-Identifier: GPL-3.0-or-later
"""The examples' scripts, run as they are."""

import argparse
import contextlib
import json
import os
import re
import runpy
import signal
import subprocess
import sys
import time
from glob import glob
from os.path import getsize
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs import phy
from gnuradio.otfs.simulation.uplink import Settings, Uplink
from PyQt5 import QtWidgets
from support import qt
from support.radio import running


@pytest.fixture(autouse=True)
def apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # where Qt keeps a window's size
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def run(script, *options, status=0):
    command = [sys.executable, script, *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == status, result.stderr
    return result.stdout + result.stderr


def make(scripts, name, **parameters):
    qt.application()
    return runpy.run_path(scripts / f"{name}.py")[name](**parameters)


@contextlib.contextmanager
def watching(graph):
    """Run with the window open. Which frames get drawn is chance, so tests wait for a picture."""
    graph.show()
    try:
        with running(graph):
            yield graph.view.widget
    finally:
        graph.hide()


def slide(widget, share):
    slider = widget.findChild(QtWidgets.QSlider)
    slider.setValue(round(share * slider.maximum()))


def test_one_user_shows_the_given_paths_and_its_slider_sets_the_snr(scripts, capfd):
    graph = make(scripts, "one_user")
    delay_s, _, _, angle_deg = np.real(graph.paths).T
    with watching(graph) as window:
        (panel,) = window.users
        qt.handle_events_until(lambda: panel.title.text() == "User 0: 3 paths")
        assert qt.marks(panel)[:, 0] == pytest.approx(delay_s, abs=3e-8)
        assert qt.stems(panel)[:, 0] == pytest.approx(sorted(angle_deg), abs=2)
        assert qt.last_value(window.snr, 0) == pytest.approx(15, abs=1)
        slide(graph._snr_db_win, 0)
        qt.handle_events_until(lambda: abs(qt.last_value(window.snr, 0) + 5) < 0.5)
        qt.handle_events_until(lambda: -1 < qt.last_value(window.errors, 0) < -0.5)
        assert window.errors.isVisible() and not window.loss.isVisible()
    assert "user 0: BER" in capfd.readouterr().out


def test_the_live_uplinks_sliders_change_the_doppler_shifts_and_the_evm(scripts):
    graph = make(scripts, "uplink_live")

    def shows(fastest_hz, evm_db):
        shifts_hz = np.concatenate([qt.marks(panel)[:, 1] for panel in window.users])
        return (
            len(shifts_hz) > 10
            and abs(abs(shifts_hz).max() - fastest_hz) < 300
            and abs(qt.last_value(window.evm, 0) - evm_db) < 2
        )

    with watching(graph) as window:
        # 300 km/h at 15 GHz is 4,170 Hz, and 16 antennas gain 11 dB beside 3 other users.
        qt.handle_events_until(lambda: shows(4170, -21))
        assert window.height() > 0.75 * graph.height()
        slide(graph._speed_kmh_win, 1 / 7)
        qt.handle_events_until(lambda: shows(4170 / 3, -21))
        slide(graph._snr_db_win, 1 / 4)
        qt.handle_events_until(lambda: shows(4170 / 3, -11))


def test_the_live_uplink_shows_an_error_rate(scripts):
    with watching(make(scripts, "uplink_live")) as window:
        qt.handle_events_until(lambda: window.users[3].state.text().startswith("BER"))
        assert float(window.users[3].state.text().split()[1]) < 1e-3
        assert window.errors.isVisible() and not window.loss.isVisible()


def test_the_headless_uplink_is_the_link_of_simulate(scripts):
    printed = run(scripts / "uplink_sim_grc.py", "--frames=2")
    outcome = Uplink(Settings(frames=2)).simulate()
    for label, scores in (("Estimated", outcome.estimated), ("Perfect", outcome.perfect)):
        lines = printed[printed.index(label) :].splitlines()[1:5]
        for line, score in zip(lines, scores, strict=True):
            assert f" in {score.bits:,} bits" in line
            assert float(re.search(r"EVM (\S+)", line)[1]) == pytest.approx(score.evm_db, abs=0.2)


def test_two_files_arrive_through_the_virtual_radio(scripts):
    assert "0 damaged" in run(scripts / "file_transfer.py")
    for user, module in enumerate((os, argparse)):
        assert Path(f"received/user{user}.bin").read_bytes() == Path(module.__file__).read_bytes()


def test_the_user_sends_its_file_to_the_virtual_device(scripts):
    size = phy.PacketFormat(phy.Frame.load("testbed"), "ldpc-1/2").payload_bytes
    packets = -(-Path(argparse.__file__).stat().st_size // size)
    assert f"received {packets} of {packets} packets" in run(scripts / "usrp_user.py", "--user=1")


def test_the_base_station_shows_both_virtual_users(scripts):
    graph = make(scripts, "usrp_base_station")
    with watching(graph) as window:
        qt.handle_events_until(
            lambda: all(panel.state.text().startswith("lost 0 of") for panel in window.users)
        )
        assert (window.lock.text(), window.overflow.text()) == ("Locked", "No overflows")
    assert Path("received/user1.bin").stat().st_size > 0


def handles_signals(process):
    """The script takes over SIGINT, and then SIGTERM, only once its window is open."""
    caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())[1]
    return int(caught, 16) >> (signal.SIGTERM - 1) & 1


def test_a_window_stops_cleanly_on_ctrl_c(scripts, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    command = [sys.executable, scripts / "usrp_base_station.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + 120
            while not (handles_signals(process) and any(map(getsize, glob("received/*")))):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in errors
    assert json.loads(Path("received/frames.jsonl").read_text().splitlines()[-1])["users"]


def test_without_a_display_a_script_says_so_and_does_not_abort(scripts):
    assert "needs a display" in run(scripts / "one_user.py", status=1)


def test_the_downlinks_base_station_shows_its_users_locked(scripts):
    with watching(make(scripts, "downlink_base_station")) as window:
        qt.handle_events_until(
            lambda: all(panel.state.text().startswith("locked, off by") for panel in window.users)
        )
        qt.handle_events_until(lambda: qt.last_value(window.rate, 0) > 12)
        qt.handle_events_until(lambda: qt.last_value(window.goodput, 0) > 2)
        labels = [label for panel in window.users for label in panel.labels]
        assert "256qam" in window.users[0].state.text() and "lost" in window.users[0].losses.text()
        assert all(label.sizeHint().width() <= label.width() for label in labels)


def test_the_downlinks_user_sends_its_file_and_ends_or_says_what_is_missing(scripts):
    Path("sent").write_bytes(bytes(50_000))
    script = (scripts / "downlink_user.py", "--user", "1", "--file", "sent")
    assert "'confirmed_bytes': 50000" in run(*script)
    deaf = "virtual,uplink_loss=1,pace=inf"
    assert "50,000 of 50,000 bytes are missing" in run(*script, "--device", deaf, status=1)
