# SPDX-License-Identifier: GPL-3.0-or-later
"""A day in a lab: interferers, and a long run with everything going wrong.

    ./run python benchmarks/lab.py [interferers] [soak]

Both take about ten minutes. The exit status is 1 if a target is missed.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from floor import fft_floor, machine, processor_s, report, run_parts
from gnuradio import gr, otfs
from gnuradio.otfs import phy
from gnuradio.otfs.blocks.ports import connect_ports
from link import heap_mb, records, resident_mb
from receiver import TESTBED
from support import diffuse
from support.air import SMALL
from support.interferers import delivered_share, with_interferer

BURSTS = 64
SOAK_FRAMES = 100_000


def interferers() -> bool:
    met = True
    for kind, power_db, spread_s, least in (
        ("steady", -100, 0, 1),
        ("steady", 10, 0, 0.95),
        ("steady", 20, 0, 0),
        ("steady", 15, 300e-9, 0),
        ("narrow", 20, 300e-9, 0),
        ("short", 20, 0, 0.95),
        ("bluetooth", 10, 0, 0.9),
        ("wifi", 15, 0, 0.75),
    ):
        if kind == "short":  # 44 us, at another place in each burst
            samples = diffuse.stream("street", BURSTS, 25)[0]
            place = np.arange(samples.shape[1]) % (phy.burst_samples(TESTBED) - 291)
            samples += phy.other_station(TESTBED, 4, len(place), "steady", power_db) * (place < 338)
        else:
            samples = with_interferer("street", BURSTS, kind, power_db, spread_s)
        shares = []
        with fft_floor(TESTBED, 4) as floor:
            seconds = processor_s(
                lambda s=samples, to=shares: to.append(delivered_share(s, BURSTS, track=True))
            )
        met &= report(
            f"{kind}, {power_db} dB, {spread_s * 1e9:.0f} ns" if power_db > 0 else "no interferer",
            f"{shares[0]:.1%} delivered, {seconds / BURSTS / floor.mean_s:.0f} floors a burst",
            f"{least:.0%}" if least else "",
            shares[0] >= least,
        )
    return met


def soak() -> bool:
    size = phy.PacketFormat(SMALL, "ldpc-1/2").payload_bytes
    with tempfile.TemporaryDirectory() as name:
        folder, graph = Path(name), gr.top_block()
        radio = otfs.virtual_radio(
            SMALL,
            4,
            station=["bluetooth", "wifi"],
            station_db=[5, 10],
            overflows_per_s=20,
            overflow_samples=2000,
            idle_s=100,
        )
        receiver, sink = (
            otfs.packet_receiver(SMALL, 4, "ldpc-1/2", threads=2),
            otfs.packet_sink(SMALL, folder),
        )
        for user in range(2):
            (folder / f"sent{user}").write_bytes(
                np.random.default_rng(user).bytes(size * SOAK_FRAMES)
            )
            transmitter = otfs.packet_transmitter(SMALL, user, "ldpc-1/2")
            graph.msg_connect(
                otfs.packet_source(SMALL, folder / f"sent{user}", "ldpc-1/2"),
                "pdus",
                transmitter,
                "pdus",
            )
            graph.connect(transmitter, (radio, user))
        connect_ports(graph, radio, receiver, 4)
        for port in ("pdus0", "pdus1", "frames"):
            graph.msg_connect(receiver, port, sink, port)

        memory, random, before = [], np.random.default_rng(0), -1
        graph.start()
        while (samples := receiver.statistics()["samples"]) < 0.9 * SOAK_FRAMES * phy.burst_samples(
            SMALL
        ):
            if samples == before:
                return report("soak", f"stuck after {samples} samples", "no hang", False)
            before = samples
            time.sleep(1)
            memory.append((resident_mb(), heap_mb()))
            radio.set_snr_db(random.uniform(5, 30))
            for step in (
                (graph.lock, graph.unlock)
                if len(memory) % 2
                else (graph.stop, graph.wait, graph.start)
            ):
                step()
            time.sleep(random.uniform(0, 0.2))
        graph.wait()

        wrong = delivered = 0
        for user in range(2):
            sent = (folder / f"sent{user}").read_bytes()
            with (folder / f"user{user}.bin").open("rb") as file:
                for own in (record["users"][user] for record in records(folder)):
                    if own["delivered"]:
                        wrong += (
                            file.read(size)
                            != sent[own["sequence"] * size : (own["sequence"] + 1) * size]
                        )
                        delivered += 1
    resident, heap = np.array(memory).T
    growth = np.median(np.diff([min(part) for part in np.array_split(heap, 10)]))
    return report(
        f"{SOAK_FRAMES} frames, {radio.overflows()} overflows, {len(memory)} restarts",
        f"{delivered} packets, {wrong} wrong; {resident[len(resident) // 10]:.0f} MB resident "
        f"after a tenth, {max(resident):.0f} at most; median heap growth {growth:.3f} MB a tenth",
        "none wrong, no growth",
        wrong == 0 and growth < 0.1,
    )


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, interferers, soak))
