# SPDX-License-Identifier: GPL-3.0-or-later
"""The baseline of the benchmarks, and how they measure processor time."""

import argparse
import contextlib
import os
import platform
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gnuradio.otfs import phy


@dataclass
class Floor:
    """FFTW's seconds for antennas * doppler_bins transforms of fft_length."""

    mean_s: float = 0.0


@contextlib.contextmanager
def fft_floor(frame: phy.Frame, antennas: int) -> Iterator[Floor]:
    """Sample the floor while the block runs. Its figures are there once the block has ended.

    A core's speed changes by the second on a shared host, so only a floor of the same moments
    is comparable.
    """
    floor, command = Floor(), ["fft_floor", str(frame.fft_length)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sampler:
        assert sampler.stdout is not None
        sampler.stdout.readline()
        yield floor
        seconds = float(sampler.communicate()[0])
    floor.mean_s = antennas * frame.doppler_bins * seconds


@contextlib.contextmanager
def cores(count: int) -> Iterator[None]:
    """Keep this thread, and what it starts meanwhile, on that many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def processor_s(work: Callable[[], object]) -> float:
    """Return the processor seconds that all threads spend on one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def machine() -> str:
    """Name the processor, and the vector instructions in use."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, platform.machine())}, {phy.instruction_set()}"


def report(what: str, measured: str, target: str = "", met: bool = True) -> bool:
    verdict = f"  (target: {target}{'' if met else '; MISSED'})" if target else ""
    print(f"{what:<52}{measured}{verdict}", flush=True)
    return met


def run_parts(description: str, *parts: Callable[[], bool]) -> int:
    """Run the parts that the command line names, or all. Return 1 if one misses its target."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(by_name))
    names = parser.parse_args().parts or list(by_name)
    if not set(names) <= set(by_name):
        parser.error(f"name some of {', '.join(by_name)}")
    met = [by_name[name]() for name in names]
    return 0 if all(met) else 1
