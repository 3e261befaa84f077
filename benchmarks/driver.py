# SPDX-License-Identifier: GPL-3.0-or-later
"""A base station and two busy users, as three processes through the real gr-uhd and libuhd.

./run python benchmarks/driver.py [--seconds 60] [--lead-s 0.02] [FRAME ...]

The radios are those of tests/support/bench_radio.cc, with the queues that a B210 gets from the
commands' defaults. They run in real time, on two cores, so leave the host otherwise idle.
"""

import argparse
import json
import math
import os
import re
import sys
import tempfile
from pathlib import Path

from gnuradio.otfs import phy
from gnuradio.otfs.duplex.terms import LEAD_S

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support import bench as benches
from support.flowgraphs import wait_until

USERS = 2


def last_count(pattern: str, said: str) -> int:
    return int((re.findall(pattern, said) or ["0"])[-1].replace(",", ""))


def deliveries(folder: Path, rate: float) -> list[tuple[float, int]]:
    """Return when each user's first data came after the first beacon, and its count of packets."""
    records = [json.loads(line) for line in (folder / "frames.jsonl").read_text().splitlines()]
    if not records:
        return [(math.nan, 0)] * USERS
    start_s = records[0]["time_s"] - records[0]["sample_index"] / rate
    return [
        (
            next(
                (r["time_s"] - start_s for r in records if r["users"][user]["goodput_bytes"]),
                math.nan,
            ),
            records[-1]["users"][user]["packets"],
        )
        for user in range(USERS)
    ]


def measure(plugin: Path, folder: Path, frame: str, seconds: float, lead_s: float) -> None:
    (folder / "payload").write_bytes(os.urandom(1 << 20))
    link = f"--frame {frame} --code ldpc-1/2 --frequency 2.45e9 --downlink-frequency 915e6"
    with benches.Bench(plugin, folder) as bench:

        def radio(serial: int, line: str) -> benches.Program:
            words = f"{line} {link} --lead-s {lead_s} --device {bench.device(serial)}"
            return bench.start("gr_otfs", *words.split())

        users = [radio(1 + u, f"tx payload --user {u} --repeat --gain 60") for u in range(USERS)]
        wait_until(lambda: all("is listening" in user.said for user in users))
        station = radio(0, f"rx --antennas 2 --send-gain 50 --out got --seconds {seconds}")
        station.wait(patience_s=10 * seconds + 60)
        radios = [station, *(user.interrupt() for user in users)]

    print(f"{frame}, {seconds:g} s, lead {lead_s:g} s")
    for name, each in zip(("base station", "user 0", "user 1"), radios, strict=True):
        sent, late, underflows, overflows, *_ = each.counts
        skipped = last_count(r"skipped ([\d,]+) slots", each.said)
        print(
            f"  {name}: {sent + late:,} bursts, {late:,} late ({late / max(sent + late, 1):.3%}), "
            f"{skipped:,} slots skipped, {underflows} underflows, {overflows} overflows"
        )
    late, sent = (sum(getattr(each.counts, key) for each in radios) for key in ("late", "sent"))
    print(f"  all: {late / max(sent + late, 1):.3%} late")
    frames = last_count(r"dropped ([\d,]+) frames", station.said)
    slots = last_count(r"([\d,]+) slots of samples", station.said)
    print(f"  the receiver dropped {frames:,} frames and {slots:,} slots")
    rate = phy.Frame.load(frame).sample_rate
    for user, (time_s, packets) in enumerate(deliveries(folder / "got", rate)):
        print(f"  user {user}: locked after {time_s:.2f} s, {packets:,} packets delivered")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="*", default=["narrow", "testbed"], metavar="FRAME")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--lead-s", type=float, default=LEAD_S)
    options = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as scratch:
        try:
            plugin = benches.build(Path(scratch))
        except benches.UnavailableError as reason:
            sys.exit(f"the bench cannot run: {reason}")
        for frame in options.frames:
            measure(
                plugin, Path(tempfile.mkdtemp(dir=scratch)), frame, options.seconds, options.lead_s
            )


if __name__ == "__main__":
    main()
