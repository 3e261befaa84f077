# SPDX-License-Identifier: GPL-3.0-or-later
"""TCP and ping over the two-way link of examples/ip_link.py, and what the link costs the host.

    sudo ./run python benchmarks/ip.py [tcp] [ping] [memory] [processor]

They take about five minutes. Rates and round trips are in air time. The kernel's timers are not,
so TCP needs a host on which the air keeps near to real time. `processor` compares with the build
whose build/in-build is named by GR_OTFS_BASELINE. The exit status is 1 if a target is missed.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "examples"))

import ip_link
from floor import machine, report, run_parts
from ip_link import CODE, ENDS, iperf3, linked

LOSSY = ",uplink_loss=0.06,downlink_loss=0.06"
SECONDS = 15


def tcp_mbit_s(faults: str, client: list[str], *options: object) -> tuple[float, float]:
    """Return the users' mean goodput, and the share of real time at which the air ran."""
    words = ("-t", SECONDS, "-O", 3, *client)
    with linked(CODE, faults, *options) as link, iperf3(link, ENDS[1:], *words) as clients:
        time.sleep(3.5)
        mark = link.mark()
        time.sleep(SECONDS)
        pace = link.pace_since(mark)
        results = [json.loads(client.communicate(timeout=90)[0]) for client in clients]
    rates = [result["end"]["sum_received"]["bits_per_second"] for result in results]
    return statistics.mean(rates) / pace / 1e6, pace


def tcp() -> bool:
    met = True
    for name, client in (
        ("uplink, cubic", ["-C", "cubic"]),
        ("downlink, cubic", ["-C", "cubic", "-R"]),
    ):
        clean, pace = tcp_mbit_s("", client)
        report(f"TCP on a clean {name}", f"{clean:.2f} Mbit/s a user, at {pace:.2f} of real time")
        lossy, pace = tcp_mbit_s(LOSSY, client)
        measured = f"{lossy / clean:.0%}, at {pace:.2f} of real time"
        met &= report("  with 6% of bursts lost each way", measured, "75%", lossy >= 0.75 * clean)
        if "-R" not in client:
            raw, pace = tcp_mbit_s(LOSSY, client, "--retries", 0)
            report("  the same with --retries 0", f"{raw / clean:.0%}, at {pace:.2f} of real time")
    return met


def ping() -> bool:
    with linked(CODE) as link:
        median_ms = ip_link.ping(link, 200)
    return report("median round trip", f"{median_ms:.0f} ms", "100 ms", median_ms < 100)


def memory() -> bool:
    """Both users offer 20 Mbit/s, and are offered as much."""
    options = ("-u", "-b", "20M", "-t", 3600, "--bidir")
    with linked("auto", LOSSY) as link, iperf3(link, ENDS[1:], *options):
        sizes_mb = []
        for _ in range(2):
            time.sleep(SECONDS)
            pages = Path(f"/proc/{link.radio.pid}/statm").read_text().split()[1]
            sizes_mb.append(int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6)
    measured = f"{sizes_mb[0]:.0f} MB, and {sizes_mb[1]:.0f} MB after {SECONDS} s more"
    return report("memory in a flood", measured, "within 2%", sizes_mb[1] < 1.02 * sizes_mb[0])


def processor() -> bool:
    """The two builds run at the same time, so that they meet the same load."""
    if not (baseline := os.environ.get("GR_OTFS_BASELINE")):
        return report("processor time", "not measured: GR_OTFS_BASELINE is not set")
    words = f"gr_otfs rx --device virtual --frame narrow --code {CODE} --seconds 10"
    command, ratios = [*words.split(), "--downlink-frequency", "915e6"], []
    for _ in range(3):
        runs = [
            subprocess.Popen(
                [*launcher, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            for launcher in ([], [baseline])
        ]
        ends = [os.wait4(run.pid, 0) for run in runs]
        assert not any(status for _, status, _ in ends)
        ours, theirs = (usage.ru_utime + usage.ru_stime for *_, usage in ends)
        ratios.append(ours / theirs)
    ratio = statistics.median(ratios)
    return report("processor time, over the baseline's", f"{ratio:.2f}", "1.1", ratio <= 1.1)


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, tcp, ping, memory, processor))
