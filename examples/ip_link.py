# SPDX-License-Identifier: GPL-3.0-or-later
"""Ping and iperf3 through the virtual radio, with each end in a network namespace of its own.

    sudo ./run python examples/ip_link.py

It needs root, and the programs ip, ping and iperf3. It removes all that it has made.
"""

import argparse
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

from gnuradio.otfs import phy

FRAME, CODE = "narrow", "ldpc-1/2"
ENDS = ("station", "user0", "user1")  # each one's interface has its name
ADDRESSES = ("10.77.0.1", "10.77.0.2", "10.77.0.3")
DEVICE = "virtual,snr_db=25,clock_ppm=-18:15,arrival_s=3e-6:9e-6,tun=user0:user1"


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
        self._radio, self._folder = radio, Path(folder)

    def wait_for(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 90
        while not condition():
            if self._radio.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"ip_link: {what} did not come up")
            time.sleep(0.1)

    def mark(self) -> tuple[float, float]:
        """Wait for the next record, and return its time on the air and on the host."""
        self.wait_for("the receiver", lambda: any(self._folder.glob("frames.jsonl*")))
        with next(self._folder.glob("frames.jsonl*")).open("rb") as records:
            records.seek(0, os.SEEK_END)
            text = b""
            while not (found := re.search(rb'"time_s":([^,}]+)[,}]', text)):
                if self._radio.poll() is not None:
                    sys.exit("ip_link: the receiver has stopped")
                text += records.read()
                time.sleep(0.005)
        return float(found[1]), time.monotonic()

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


def ping(link: Link, count: int) -> None:
    mark = link.mark()
    command = inside(ENDS[1], "ping", "-c", count, "-i", 0.1, "-W", 5, ADDRESSES[0])
    said = subprocess.run(command, capture_output=True, text=True).stdout
    pace = link.pace_since(mark)
    times_ms = [float(each) * pace for each in re.findall(r"time=([\d.]+)", said)]
    print(
        f"ping: {count - len(times_ms)} of {count} lost, median round trip "
        f"{statistics.median(times_ms or [float('nan')]):.0f} ms of air time, "
        f"at {pace:.2f} of real time",
        flush=True,
    )


def flood(link: Link, seconds: int) -> None:
    """Each user offers its whole payload rate."""
    frame = phy.Frame.load(FRAME)
    rate = (
        8
        * phy.PacketFormat(frame, CODE).payload_bytes
        * frame.sample_rate
        / phy.burst_samples(frame)
    )
    with contextlib.ExitStack() as stack:
        ports = {end: 5201 + user for user, end in enumerate(ENDS[1:])}
        for port in ports.values():
            stack.enter_context(background(inside(ENDS[0], "iperf3", "-s", "-p", port)))
        sockets = inside(ENDS[0], "ss", "-Hltn")
        link.wait_for("iperf3", lambda: call(sockets).count(":520") == len(ports))
        options = ("-u", "-b", round(rate), "-l", 1400, "-t", seconds, "--json")
        clients = [
            stack.enter_context(
                background(inside(end, "iperf3", "-c", ADDRESSES[0], "-p", port, *options))
            )
            for end, port in ports.items()
        ]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pings", type=int, default=200, help="default: %(default)s")
    parser.add_argument("--seconds", type=int, default=15, help="of iperf3 (default: %(default)s)")
    options = parser.parse_args()
    if options.pings < 1 or options.seconds < 3:
        parser.error("give at least 1 ping and 3 seconds")
    if missing := [name for name in ("ip", "ping", "iperf3") if not shutil.which(name)]:
        sys.exit(f"ip_link: {missing[0]} is missing: install iproute2, iputils-ping and iperf3")
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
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
        words = f"rx --device {DEVICE} --frame {FRAME} --code {CODE} --downlink-frequency 915e6"
        command = inside(ENDS[0], "gr_otfs", *words.split(), "--tun", ENDS[0], "--out", folder)
        link = Link(stack.enter_context(background(command)), folder)
        connect(link)
        ping(link, options.pings)
        flood(link, options.seconds)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("ip_link: interrupted")
    except subprocess.CalledProcessError as error:
        sys.exit(f"ip_link: {' '.join(error.cmd)} failed: {error.stderr.strip()}")
