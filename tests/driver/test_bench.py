# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands through the real gr-uhd and libuhd, over a simulated device.

The frame is slow, the queues are deep, and each test waits for what it needs, so that a busy host
only takes longer. benchmarks/driver.py has the figures that depend on real time.
"""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio.otfs import phy
from support import bench as benches
from support.flowgraphs import wait_until
from support.grc import ROOT

PACKET, LONE_PACKET = (
    phy.PacketFormat(phy.Frame.load("narrow", users=users), "ldpc-1/2").payload_bytes
    for users in (2, 1)
)
LINK = "--frame narrow --subcarrier-spacing 7500 --code ldpc-1/2 --frequency 2.45e9"
DOWN = "--downlink-frequency 915e6 --lead-s 0.1"
DEEP = ",num_recv_frames=2048,num_send_frames=1024"
STUCK = """import os, time
from gnuradio.otfs import phy
class Stuck:
    def __init__(self, frame, antennas): self.inner = phy.make_estimator("newton", frame, antennas)
    def estimate(self, cells):
        self.frames = getattr(self, "frames", 0) + 1
        while self.frames > 30 and not os.path.exists("go"): time.sleep(0.01)
        return self.inner.estimate(cells)
"""


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    try:
        return benches.build(tmp_path_factory.mktemp("plugin"))
    except benches.UnavailableError as reason:
        pytest.skip(str(reason))


@pytest.fixture
def bench(plugin, tmp_path):
    for user in range(2):
        (tmp_path / f"{user}.bin").write_bytes(np.random.default_rng(user).bytes(400 * PACKET))
    with benches.Bench(plugin, tmp_path) as opened:
        yield opened


def radio(bench, serial, line, queues=DEEP):
    words = f"{line} {LINK} --device {bench.device(serial, queues)}".split()
    return bench.start("gr_otfs", *words)


def growing(bench, folder, user):
    """Return how many of a user's packets a running receiver has written."""
    files = (bench.folder / folder).glob(f"user{user}.bin*")
    return sum(file.stat().st_size for file in files) // PACKET


def numbers(bench, folder, user, size=PACKET):
    """Return the place in the user's file of each packet that has arrived. All must be in it."""
    sent = (bench.folder / f"{user}.bin").read_bytes()
    got = (bench.folder / folder / f"user{user}.bin").read_bytes()
    return [sent.index(got[first : first + size]) // size for first in range(0, len(got), size)]


def test_one_radio_on_a_cable_hears_itself_with_deep_queues_by_default(bench):
    station = radio(bench, 0, "rx --antennas 1 --send 0.bin --send-gain 50 --out got", queues="")
    wait_until(lambda: growing(bench, "got", 0) > 50)
    counts = station.interrupt().counts
    arrived = numbers(bench, "got", 0)
    assert arrived == sorted(set(arrived))
    assert station.said.count("bench 0:") == 1  # the sink and the source share one opening
    assert (counts.receive_frames, counts.send_frames) == (256, 256)


def test_two_radios_pass_a_file_and_the_summary_says_no_more_than_that(bench):
    station = radio(bench, 0, "rx --users 1 --antennas 2 --out got")
    wait_until(lambda: any(bench.folder.glob("got/*")))
    (bench.folder / "0.bin").write_bytes(np.random.default_rng(0).bytes(60 * LONE_PACKET))
    user = radio(bench, 1, "tx 0.bin --users 1 --gain 60 --lead-s 0.5").wait()
    wait_until(lambda: "User 0 has gone quiet" in station.said)
    summary = station.interrupt().said.rpartition("received")[2]
    assert numbers(bench, "got", 0, LONE_PACKET) == list(range(60)) and user.counts.sent == 60
    assert re.search(r" 0 60 0 0 \d.* has gone quiet\. Nothing to correct", summary)


def test_locked_users_deliver_and_come_back_when_either_end_restarts(bench):
    def station(folder):
        return radio(bench, 0, f"rx --antennas 2 --send-gain 50 --out {folder} {DOWN}")

    def user(number):
        return radio(bench, 1 + number, f"tx {number}.bin --user {number} --repeat --gain 9 {DOWN}")

    def deliver(folder):
        wait_until(lambda: min(growing(bench, folder, number) for number in range(2)) > 30)

    first, users = station("first"), [user(0), user(1)]
    deliver("first")
    first.interrupt()
    second = station("second")
    deliver("second")
    users[1].interrupt()
    before, users[1] = growing(bench, "second", 1), user(1)
    wait_until(lambda: growing(bench, "second", 1) > before + 400 // 2)
    said = second.interrupt().said
    assert re.search("data of user 0 lacks .* data of user 1 goes on after a restart", said)
    assert "The base station has restarted" in users[0].interrupt().said
    for folder, number in (("first", 0), ("first", 1), ("second", 0)):
        got = (bench.folder / folder / f"user{number}.bin").read_bytes()
        assert got in (bench.folder / f"{number}.bin").read_bytes() * (
            2 + len(got) // PACKET // 400
        )


def test_a_decoder_that_stands_still_takes_neither_the_downlink_down_nor_any_data(bench):
    (bench.folder / "stuck.py").write_text(STUCK)
    line = f"rx --antennas 2 --send-gain 50 --estimator stuck.py:Stuck --out got {DOWN}"
    station, user = radio(bench, 0, line), radio(bench, 1, f"tx 0.bin --gain 60 {DOWN}")
    wait_until(lambda: "The processor was too slow" in station.said)
    (bench.folder / "go").touch()
    assert re.search(r"[1-9]\d* packets resent", user.wait().said)
    assert (
        not station.interrupt().counts.overflows
        and "is listening" not in user.said.partition("is locked")[2]
    )
    assert (bench.folder / "got/user0.bin").read_bytes() == (bench.folder / "0.bin").read_bytes()


def test_a_backlog_of_late_bursts_is_counted_in_full(bench):
    """With a shallow queue the bursts wait in the host, and a stall makes them all late."""
    user = radio(bench, 1, "tx 0.bin --gain 60 --lead-s 0.2", ",num_send_frames=32")
    wait_until(lambda: bench.samples_carried() > 300_000)
    user.process.send_signal(signal.SIGSTOP)
    time.sleep(0.7)
    user.process.send_signal(signal.SIGCONT)
    late = user.wait().counts.late
    assert late > 10 and f"bursts: {late} late" in user.said


def test_the_example_on_gr_soapys_blocks_delivers(bench):
    subprocess.run(["grcc", "-o", bench.folder, ROOT / "examples/soapy_link.grc"], check=True)
    script = [sys.executable, "soapy_link.py"]
    assert "give --sender, --listener, --frequency" in bench.start(*script).wait(1).said
    (bench.folder / "0.bin").write_bytes(np.random.default_rng(0).bytes(60 * LONE_PACKET))
    radios = ["--sender", bench.driver(0) + DEEP, "--listener", bench.driver(1) + DEEP]
    radios += ["--send-port=TX/RX", "--port=RX2"]
    bench.start(*script, *radios, "--frequency=2.45G", "--file=0.bin", "--seconds=1").wait()
    assert len(numbers(bench, "received", 0, LONE_PACKET)) > 20


def test_without_a_namespace_the_bench_says_why_it_cannot_run(tmp_path, monkeypatch):
    monkeypatch.setattr(benches, "ISOLATED", ["sh", "-c", "echo not permitted >&2; exit 1"])
    monkeypatch.setattr(benches.shutil, "which", str)
    with pytest.raises(benches.UnavailableError, match=r"no network namespace .*: not permitted"):
        benches.build(tmp_path)
