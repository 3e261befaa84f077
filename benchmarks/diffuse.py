# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver on diffuse channels: its cost in FFT floors, and its EVM over the ideal.

    ./run python benchmarks/diffuse.py [bits] [decode] [chains]

With no name it runs all three, in a few minutes. The exit status is 1 if a target is missed.
"""

import contextlib
import io
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from floor import fft_floor, machine, processor_s, report, run_parts
from gnuradio.otfs import cli, phy
from receiver import PAPER, TESTBED, cost
from support import diffuse
from support.uplink import uplink

ANTENNAS = 4
DROPS = 16
RELEASE_EVM_DB = {"room": 0.2, "street": 1.2, "rail": 2.8, "traced": 0.7}  # one pass, 15 dB


def measure(links: list[Any], snr_db: float, passes: int | str) -> tuple[float, float]:
    """Return the mean cost in floors, and the median EVM over the ideal in dB."""
    frame, antennas = links[0].frame, len(links[0].clean)
    receiver = phy.Receiver(frame, antennas, passes=passes)
    frames = [link.at(snr_db) for link in links]
    over = [
        diffuse.evm_over_ideal_db(link, receiver.receive(samples), snr_db)
        for link, samples in zip(links, frames, strict=True)
    ]
    return cost(frame, antennas, receiver.receive, frames).floors, float(np.median(over))


def bits() -> bool:
    met = True
    for place in diffuse.PLACES:
        links = [diffuse.diffuse_uplink(place, index) for index in range(DROPS)]
        cases = ((15, 1, 40, RELEASE_EVM_DB[place]), (10, "auto", 110, 0.5), (25, "auto", 110, 0.5))
        for snr_db, passes, most_floors, most_db in cases:
            floors, over_db = measure(links, snr_db, passes)
            met &= report(
                f"{place}, {snr_db} dB, passes = {passes}",
                f"{floors:.0f} floors, EVM {over_db:+.2f} dB over the ideal",
                f"{most_floors} floors, {most_db} dB",
                floors <= most_floors and round(over_db, 1) <= most_db,
            )
    rng = np.random.default_rng(0)
    doppler_hz = 300 / 3.6 * PAPER.carrier_frequency / 3e8
    drops = [
        [diffuse.scattered(PAPER, 16, 1e-7, doppler_hz, rng) for _ in range(4)] for _ in "abcd"
    ]
    floors, over_db = measure([uplink(PAPER, 16, i, each) for i, each in enumerate(drops)], 15, 1)
    measured = f"{floors:.0f} floors, EVM {over_db:+.2f} dB over the ideal"
    return met & report("paper, 16 antennas, 100 ns, 300 km/h", measured, "60 floors", floors <= 60)


def timed_decode(
    samples: Any, code: str, repeats: int, frame: phy.Frame = TESTBED, users: int = 2
) -> tuple[float, float, float, float]:
    """Run `gr_otfs decode` on the samples, repeated, without the interpreter's start.

    Return the floors a burst, the share of the `users`' packets lost, how busy two cores were,
    and the real-time factor.
    """
    bursts = repeats * (samples.shape[1] // phy.burst_samples(frame))
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/r.cfile", "wb") as file:
            file.writelines([samples.T.tobytes()] * repeats)
        Path(folder, "frame.toml").write_text(frame.to_toml())
        words = ["decode", file.name, "--frame", f"{folder}/frame.toml", "--out", folder]

        def run() -> None:
            with contextlib.redirect_stdout(io.StringIO()):
                cli.main([*words, "--antennas", str(ANTENNAS), "--code", code])

        run()  # the command imports its modules at its first run
        with fft_floor(frame, ANTENNAS) as floor:
            sampled_s = processor_s(run)
        start = time.perf_counter()  # again, since the floor's sampler takes a tenth of a core
        seconds = processor_s(run)
        wall_s = time.perf_counter() - start
        lines = Path(folder, "frames.jsonl").read_text().splitlines()
    packets = sum(user["delivered"] for line in lines for user in json.loads(line)["users"])
    air_s = repeats * samples.shape[1] / frame.sample_rate
    lost = 1 - packets / bursts / users
    return sampled_s / bursts / floor.mean_s, lost, seconds / wall_s / 2, air_s / wall_s


def decode(code: str = "convolutional") -> bool:
    met = True
    for place in ("street", "traced"):
        samples, _ = diffuse.stream(place, 48, 20, code)
        floors, lost, busy, factor = timed_decode(samples, code, 20)
        met &= report(
            f"decode, {code}, {place}, 20 dB",
            f"{floors:.0f} floors, {lost:.1%} lost, cores {busy:.0%} busy, "
            f"{factor:.2f} of real time",
            "70 floors, under 1%, 85%",
            floors <= 70 and lost < 0.01 and busy >= 0.85,
        )
    return met


def chains() -> bool:
    links = [uplink(TESTBED, ANTENNAS, index) for index in range(DROPS)]
    hertz = np.fft.fftfreq(TESTBED.samples, 1 / TESTBED.sample_rate)
    receiver, floors = phy.Receiver(TESTBED, ANTENNAS), {}
    for apart_ns in (0, 10, 30, 100, 200, 400):
        phases = np.exp(-2e-9j * np.pi * apart_ns * np.outer([0, 0.3, 1, 1], hertz))
        frames = [np.fft.ifft(np.fft.fft(link.at(25)) * phases).astype("c8") for link in links]
        floors[apart_ns] = cost(TESTBED, ANTENNAS, receiver.receive, frames).floors
    worst = max(floors.values()) / floors[0]
    return report("chains up to 400 ns apart", f"{worst:.2f} times the cost", "1.5", worst <= 1.5)


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, bits, decode, chains))
