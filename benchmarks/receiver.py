# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver on arrays: processor time from samples to bits, as a multiple of the FFT floor.

Run as ./run python benchmarks/receiver.py. It exits with 1 if a target is missed.
"""

import concurrent.futures
import ctypes
import functools
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from floor import Floor, cores, fft_floor, machine, processor_s
from gnuradio.otfs import phy
from rich import print as show
from rich.table import Table

PAPER, TESTBED = phy.Frame(), phy.Frame.load("testbed")
SNR_DB = 10
SECONDS = 4  # for each figure
MOST_GROWTH = 1.25  # beyond the work's own


class Drop(NamedTuple):
    bits: Any
    channels: list[phy.Channel]
    received: Any


def draw(
    frame: phy.Frame, antennas: int, index: int, snr_db: float = SNR_DB, **scenario: Any
) -> Drop:
    bits = np.random.default_rng(index).integers(0, 2, (frame.users, frame.bits_per_user), np.uint8)
    sent = [phy.Transmitter(frame, user).transmit(bits[user]) for user in range(frame.users)]
    channels = phy.Scenario(**scenario).draw(frame, antennas, 2, index)
    return Drop(bits, channels, phy.propagate(frame, sent, channels, snr_db, 2, index))


class Cost(NamedTuple):
    """A frame's processor time, as a mean over the inputs."""

    mean_s: float
    floor: Floor

    @property
    def floors(self) -> float:
        return self.mean_s / self.floor.mean_s


def cost(
    frame: phy.Frame, antennas: int, work: Callable[[Any], object], inputs: Sequence[Any]
) -> Cost:
    work(inputs[0])
    rounds: list[list[float]] = []
    with cores(1), fft_floor(frame, antennas) as floor:
        end = time.monotonic() + SECONDS
        while len(rounds) < 3 or time.monotonic() < end:
            rounds.append([processor_s(functools.partial(work, each)) for each in inputs])
    return Cost(float(np.mean(rounds)), floor)


def stage_costs(frame: phy.Frame, antennas: int, count: int) -> dict[str, Cost]:
    timed = functools.partial(cost, frame, antennas)
    drops = [draw(frame, antennas, index) for index in range(count)]
    modem, receiver = phy.Modem(frame), phy.Receiver(frame, antennas)
    ls = phy.Receiver(frame, antennas, detector="ls")
    estimator = phy.make_estimator("newton", frame, antennas)
    detector = phy.make_detector("lmmse", frame, antennas)
    cells = [modem.samples_to_cells(drop.received) for drop in drops]
    estimated = [(each, estimator.estimate(each)) for each in cells]
    symbols = [detector.detect(*pair).symbols for pair in estimated]
    noise = phy.noise_variance_at(SNR_DB)
    transmitter = phy.Transmitter(frame)
    return {
        "demodulator": timed(lambda drop: modem.samples_to_cells(drop.received), drops),
        "newton": timed(estimator.estimate, cells),
        "lmmse": timed(lambda pair: detector.detect(*pair), estimated),
        "demapper": timed(lambda users: [phy.hard_bits(frame, user) for user in users], symbols),
        "samples to bits": timed(lambda drop: receiver.receive(drop.received), drops),
        "demodulator and ls": timed(
            lambda drop: ls.receive_with_true_channel(drop.received, drop.channels, noise), drops
        ),
        "one transmitter": timed(lambda drop: transmitter.transmit(drop.bits[0]), drops),
        "channel": timed(
            lambda drop: phy.propagate(frame, drop.received[: frame.users], drop.channels, SNR_DB),
            drops,
        ),
    }


def stages(name: str, antennas: int, count: int, targets: dict[str, int]) -> bool:
    frame = phy.Frame.load(name)
    columns = ("stage", "ms", "floor, ms", "floors", "target", "real-time factor")
    table = Table(*columns, title=f"{name}, {antennas} antennas")
    costs = stage_costs(frame, antennas, count)
    for stage, each in costs.items():
        table.add_row(
            stage,
            f"{each.mean_s * 1e3:.2f}",
            f"{each.floor.mean_s * 1e3:.3f}",
            f"{each.floors:.1f}",
            str(targets.get(stage, "")),
            f"{frame.duration_s / each.mean_s:.3g}",
        )
    show(table)
    return all(costs[s].floors <= most for s, most in targets.items())


def one_case(
    frame: phy.Frame, antennas: int, scenario: dict[str, Any], options: dict[str, Any]
) -> tuple[Cost, float]:
    """Return a frame's cost, and the peak megabytes of receiving it. Needs a fresh process."""
    phy.use_instruction_set(options.pop("instructions", phy.instruction_set()))
    drops = [draw(frame, antennas, index, **scenario) for index in range(4)]
    ctypes.CDLL(None).malloc_trim(0)  # or the receiver would reuse freed memory unseen
    with open("/proc/self/clear_refs", "w") as file:
        file.write("5")  # forgets the peak so far
    before = _status_mb("VmRSS")
    receiver = phy.Receiver(frame, antennas, **options)
    measured = cost(frame, antennas, lambda drop: receiver.receive(drop.received), drops)
    return measured, _status_mb("VmHWM") - before


def _status_mb(key: str) -> float:
    with open("/proc/self/status") as file:
        return next(int(line.split()[1]) for line in file if line.startswith(key)) / 1024


def growth() -> bool:
    dense = {"profile": "cdl-b", "snr_db": 15}
    tenfold = PAPER.replace(delay_bins=5120, doppler_bins=62, subcarrier_spacing=60e3)
    cases: dict[str, tuple[phy.Frame, int, dict[str, Any], dict[str, Any]]] = {
        "defaults": (PAPER, 16, {}, {}),
        **{name: (PAPER, 16, {}, {"instructions": name}) for name in phy.instruction_sets()[:-1]},
        "array = ula": (PAPER, 16, {}, {"array": "ula"}),
        **{f"passes = {n}": (PAPER, 16, {}, {"passes": n}) for n in (2, 3)},
        "CDL-B": (PAPER, 16, dense, {}),
        "CDL-B, passes = 3": (PAPER, 16, dense, {"passes": 3}),
        **{f"antennas = {n}": (PAPER, n, {}, {}) for n in (8, 32, 64)},
        **{f"users = {n}": (PAPER.replace(users=n), 16, {}, {}) for n in (1, 2, 8)},
        "ten times the cells": (tenfold, 16, {"speed_kmh": 150}, {}),
    }
    table = Table("paper frame with", "ms", "floors", "floors a user", "MB", title="Growth")
    context = multiprocessing.get_context("spawn")
    floors, sizes = {}, {}
    with concurrent.futures.ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name, (frame, antennas, scenario, options) in cases.items():
            each, megabytes = pool.submit(one_case, frame, antennas, scenario, options).result()
            table.add_row(
                name,
                f"{each.mean_s * 1e3:.1f}",
                f"{each.floors:.0f}",
                f"{each.floors / frame.users:.1f}",
                f"{megabytes:.0f}",
            )
            floors[name], sizes[name] = each.floors, megabytes / antennas / frame.cells
    show(table)

    # The floor grows with antennas and cells itself. Each cell has a users-by-users system.
    met = True
    for name, work in {"antennas = 64": 1, "ten times the cells": 1, "users = 8": 4}.items():
        growths = [values[name] / values["defaults"] / work for values in (floors, sizes)]
        print(f"{name}: time and memory grow {growths[0]:.2f} and {growths[1]:.2f} times the work")
        met &= max(growths) <= MOST_GROWTH
    return met


def threads(name: str, antennas: int, count: int) -> bool:
    frame = phy.Frame.load(name)
    frames = [draw(frame, antennas, index).received for index in range(10)] * (count // 10)
    receivers = [phy.Receiver(frame, antennas, threads=threads) for threads in (1, 2)]

    def wall_s(receiver: phy.Receiver) -> float:
        start = time.perf_counter()
        for _ in receiver.receive_many(frames):
            pass
        return time.perf_counter() - start

    one, two = np.median([[wall_s(receiver) for receiver in receivers] for _ in range(5)], axis=0)
    print(f"{name}: two threads give {one / two:.2f} times the throughput of one (target 1.7)")
    return bool(one / two >= 1.7)


def main() -> int:
    print(machine())
    met = [
        stages("paper", 16, 20, {"samples to bits": 40, "demodulator and ls": 80}),
        stages("testbed", 4, 100, {"samples to bits": 60}),
        threads("paper", 16, 100),
        threads("testbed", 4, 1000),
        growth(),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
