# SPDX-License-Identifier: GPL-3.0-or-later
"""Ping and iperf3 through the virtual radio, with each end in a network namespace of its own.

    sudo ./run python examples/ip_link.py

A clean link comes first. Then one user drives away and comes back, with TCP and --code auto.
It needs root, and the programs ip, ping and iperf3. It removes all that it has made.
"""

import argparse
import collections
import contextlib
import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gnuradio.otfs import phy

FRAME, CODE = "narrow", "ldpc-1/2"
ENDS = ("station", "user0", "user1")  # each one's interface has its name
ADDRESSES = ("10.77.0.1", "10.77.0.2", "10.77.0.3")
DEVICE = "virtual,snr_db=25,clock_ppm=-18:15,arrival_s=3e-6:9e-6,tun=user0:user1"
SWING_DB = 20
STEP_S = 0.25  # of the picture's curves


def inside(end: str, *command: object) -> list[str]:
    return ["ip", "netns", "exec", f"otfs{os.getpid()}-{end}", *map(str, command)]


def call(command: list[str]) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def succeeds(command: list[str]) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


@contextlib.contextmanager
def namespace(end: str) -> Iterator[None]:
    name = inside(end)[3]
    call(["ip", "netns", "add", name])
    try:
        yield
    finally:
        succeeds(["ip", "netns", "delete", name])


@contextlib.contextmanager
def background(command: list[str]) -> Iterator["subprocess.Popen[str]"]:
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        try:
            yield process
        finally:
            if process.poll():
                errors.seek(0)
                print(errors.read()[-2000:], file=sys.stderr)
            process.terminate()


class Link:
    """Reads the air's time from the receiver's records, since a busy host runs slower than it."""

    def __init__(self, radio: "subprocess.Popen[str]", folder: str) -> None:
        self.radio, self._folder = radio, Path(folder)

    def wait_for(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 90
        while not condition():
            if self.radio.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"ip_link: {what} did not come up")
            time.sleep(0.1)

    def mark(self) -> tuple[float, float]:
        """Wait for the next record, and return its time on the air and on the host."""
        self.wait_for("the receiver", lambda: any(self._folder.glob("frames.jsonl*")))
        with next(self._folder.glob("frames.jsonl*")).open("rb") as records:
            records.seek(0, os.SEEK_END)
            text = b""
            while not (found := re.search(rb'"time_s":([^,}]+)[,}]', text)):
                if self.radio.poll() is not None:
                    sys.exit("ip_link: the receiver has stopped")
                text += records.read()
                time.sleep(0.005)
        return float(found[1]), time.monotonic()

    def records(self) -> list[dict[str, Any]]:
        text = next(self._folder.glob("frames.jsonl*")).read_text()
        return [json.loads(line) for line in text.split("\n")[:-1]]

    def pace_since(self, mark: tuple[float, float]) -> float:
        air_s, host_s = self.mark()
        return (air_s - mark[0]) / (host_s - mark[1])


def connect(link: Link) -> None:
    for end, address in zip(ENDS, ADDRESSES, strict=True):
        move = inside(ENDS[0], "ip", "link", "set", end, "netns", inside(end)[3])
        link.wait_for(f"the interface {end}", lambda move=move: succeeds(move))
        call(inside(end, "ip", "address", "add", f"{address}/24", "dev", end))
        call(inside(end, "ip", "link", "set", end, "up"))
    for end in ENDS[1:]:
        ping = inside(end, "ping", "-c", 1, "-W", 1, ADDRESSES[0])
        link.wait_for(f"the link of {end}", lambda ping=ping: succeeds(ping))


@contextlib.contextmanager
def linked(code: str, faults: str = "", *options: object) -> Iterator[Link]:
    """Run the base station and both users for as long as this lasts."""
    with contextlib.ExitStack() as stack:
        try:
            for end in ENDS:
                stack.enter_context(namespace(end))
                call(inside(end, "true"))  # a chroot may make one and yet not enter it
        except subprocess.CalledProcessError as error:
            sys.exit(
                f"ip_link: network namespaces are not allowed: run as root ({error.stderr.strip()})"
            )
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        words = f"rx --device {DEVICE}{faults} --frame {FRAME} --code {code} --tun {ENDS[0]}"
        more = ("--downlink-frequency", 915e6, "--out", folder, *options)
        command = inside(ENDS[0], "gr_otfs", *words.split(), *more)
        link = Link(stack.enter_context(background(command)), folder)
        connect(link)
        yield link


@contextlib.contextmanager
def iperf3(
    link: Link, ends: tuple[str, ...], *options: object
) -> Iterator[list["subprocess.Popen[str]"]]:
    """Start a client at each of those users, and its server at the base station."""
    with contextlib.ExitStack() as stack:
        ports = {end: 5201 + user for user, end in enumerate(ends)}
        for port in ports.values():
            stack.enter_context(background(inside(ENDS[0], "iperf3", "-s", "-p", port)))
        sockets = inside(ENDS[0], "ss", "-Hltn")
        link.wait_for("iperf3", lambda: call(sockets).count(":520") == len(ports))
        yield [
            stack.enter_context(
                background(
                    inside(end, "iperf3", "-c", ADDRESSES[0], "-p", port, "--json", *options)
                )
            )
            for end, port in ports.items()
        ]


def ping(link: Link, count: int) -> float:
    """Return the median round trip in ms."""
    mark = link.mark()
    command = inside(ENDS[1], "ping", "-c", count, "-i", 0.1, "-W", 5, ADDRESSES[0])
    said = subprocess.run(command, capture_output=True, text=True).stdout
    pace = link.pace_since(mark)
    times_ms = [float(each) * pace for each in re.findall(r"time=([\d.]+)", said)]
    median_ms = statistics.median(times_ms or [float("nan")])
    print(
        f"ping: {count - len(times_ms)} of {count} lost, median round trip "
        f"{median_ms:.0f} ms of air time, "
        f"at {pace:.2f} of real time",
        flush=True,
    )
    return median_ms


def flood(link: Link, seconds: int) -> None:
    """Each user offers its whole payload rate."""
    frame = phy.Frame.load(FRAME)
    rate = (
        8
        * phy.PacketFormat(frame, CODE).payload_bytes
        * frame.sample_rate
        / phy.burst_samples(frame)
    )
    with iperf3(link, ENDS[1:], "-u", "-b", round(rate), "-l", 1400, "-t", seconds) as clients:
        time.sleep(1.5)
        mark = link.mark()
        time.sleep(seconds - 1.5)
        pace = link.pace_since(mark)
        for user, client in enumerate(clients):
            result = json.loads(client.communicate(timeout=60)[0])
            if "error" in result:
                sys.exit(f"ip_link: iperf3 failed: {result['error']}")
            goodput = result["end"]["sum_received"]["bits_per_second"] / pace
            print(
                f"iperf3, user {user}: {goodput / 1e6:.2f} Mbit/s of air time, "
                f"{goodput / rate:.0%} "
                f"of the payload rate, at {pace:.2f} of real time"
            )


def drive(seconds: int, picture: str | None) -> None:
    """User 1 is furthest away after half of the time."""
    with (
        linked("auto", f",swing_db=0:{SWING_DB},swing_period_s={seconds}") as link,
        iperf3(link, ENDS[2:], "-t", 3600) as (client,),
    ):
        start_s = link.mark()[0]
        while link.mark()[0] < max(seconds, start_s + 1):
            if client.poll() is not None:
                sys.exit(f"ip_link: TCP has failed: {json.loads(client.communicate()[0])['error']}")
            time.sleep(0.2)
        records = link.records()
    for time_s, snr_db, rate, goodput in course(records, start_s, seconds / 8):
        print(
            f"TCP at {time_s:4.1f} s: SNR {snr_db:4.1f} dB, {' '.join(phy.RATES[rate]):>15}, "
            f"goodput {goodput:.2f} Mbit/s"
        )
    if picture:
        draw(course(records, start_s, STEP_S), picture)


def course(
    records: list[dict[str, Any]], start_s: float, step_s: float
) -> list[tuple[float, float, int, float]]:
    """Return user 1's time, SNR, rate and Mbit/s of IP packets, for each whole step of air time."""
    steps = collections.defaultdict(list)
    for record in records:
        if record["time_s"] >= start_s and record["users"][1]["snr_db"] is not None:
            steps[(record["time_s"] - start_s) // step_s].append(record["users"][1])
    return [
        (
            start_s + (step + 0.5) * step_s,
            statistics.median(part["snr_db"] for part in parts),
            statistics.median_high(part["rate"] or 0 for part in parts),
            8e-6 * sum(part["goodput_bytes"] for part in parts) / step_s,
        )
        for step, parts in list(steps.items())[:-1]
    ]


def draw(points: list[tuple[float, float, int, float]], path: str) -> None:
    from matplotlib.figure import Figure

    times_s, snrs_db, rates, goodputs = zip(*points, strict=True)
    figure = Figure(figsize=(8, 6), layout="constrained")
    snr, rate, goodput = figure.subplots(3, sharex=True, height_ratios=(2, 3, 2))
    snr.plot(times_s, snrs_db)
    snr.set(ylabel="SNR (dB)", title="A user drives away and comes back, while it sends with TCP")
    rate.step(times_s, rates, where="mid")
    used = range(min(rates), max(rates) + 1)
    rate.set_yticks(used, [" ".join(phy.RATES[index]) for index in used])
    goodput.plot(times_s, goodputs)
    goodput.set(ylabel="goodput (Mbit/s)", xlabel="air time (s)", ylim=(0, None))
    for axes in (snr, rate, goodput):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pings", type=int, default=200, help="default: %(default)s")
    parser.add_argument(
        "--seconds", type=int, default=15, help="of each iperf3 (default: %(default)s)"
    )
    parser.add_argument("--picture", metavar="FILE.png", help="draw the drive there")
    options = parser.parse_args()
    if options.pings < 1 or options.seconds < 3:
        parser.error("give at least 1 ping and 3 seconds")
    if missing := [name for name in ("ip", "ping", "iperf3") if not shutil.which(name)]:
        sys.exit(f"ip_link: {missing[0]} is missing: install iproute2, iputils-ping and iperf3")
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with linked(CODE) as link:
        ping(link, options.pings)
        flood(link, options.seconds)
    drive(options.seconds, options.picture)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("ip_link: interrupted")
    except subprocess.CalledProcessError as error:
        sys.exit(f"ip_link: {' '.join(error.cmd)} failed: {error.stderr.strip()}")
