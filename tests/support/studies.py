# SPDX-License-Identifier: GPL-3.0-or-later
"""Small studies, and an estimator that logs its calls and misbehaves on cue."""

import json
import subprocess
import sys

from gnuradio.otfs import study
from gnuradio.otfs.study.tally import Tally
from gnuradio.otfs.study.trial import Job, run_job

SMALL = """\
delay_bins = 64
doppler_bins = 9
cp_length = 6
guard_delay = 6
pilot_delay = 12
pilot_doppler = 3
guard_doppler = 3
users = 2
antennas = 4
paths = 2
"""

# A file in the estimator's folder is its cue. It acts once: the first to rename the file does.
SPY = """\
import os, pathlib, signal, time, zlib
from gnuradio.otfs import phy

class Spy:
    def __init__(self, frame, antennas, folder):
        self.inner = phy.make_estimator("newton", frame, antennas)
        self.folder = pathlib.Path(folder)

    def calls(self):
        return [line.split() for line in (self.folder / "calls").read_text().splitlines()]

    def cued(self, cue):
        try:
            return len(self.calls()) >= 6 and (self.folder / cue).rename(self.folder / "acted")
        except FileNotFoundError:
            return False

    def estimate(self, cells):
        import threadpoolctl
        threads = max([1] + [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
        with open(self.folder / "calls", "a") as calls:
            calls.write(f"{zlib.crc32(cells.tobytes())} {os.getpid()} {threads}\\n")
        while (self.folder / "meet").exists() and len({call[1] for call in self.calls()}) < 2:
            time.sleep(0.01)
        if self.cued("die") or (self.folder / "always-die").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        for cue in ("SIGKILL", "SIGINT"):
            if self.cued(cue):
                os.kill(os.getppid(), getattr(signal, cue))
        if self.cued("kill-scheduler"):
            os.kill(int((self.folder / "acted").read_text()), signal.SIGKILL)
        return self.inner.estimate(cells)
"""
SPIED_TRIALS = 16


def write(folder, text, name="small.toml"):
    (folder / name).write_text(SMALL + text)
    return folder / name


def load(folder, text):
    return study.Study.load(write(folder, text))


def run_here(plan, frames):
    tallies = [Tally(point.settings) for point in plan.points]
    for index in range(frames):
        for number, point in enumerate(plan.points):
            tallies[number].add(index, *run_job(Job({number: point}, index, plan.swept)))
    return [tally.scores() for tally in tallies]


def write_spied(folder, estimator=None):
    (folder / "spy.py").write_text(SPY)
    spy = f'"spy.py:Spy"\nestimator_options.folder = {json.dumps(str(folder))}'
    return write(folder, f"estimator = {estimator or spy}\nframes = 8\nsweep.snr_db = [0, 10]")


def undisturbed(folder):
    """Return the results.csv that the spied study must give."""
    folder.mkdir(exist_ok=True)
    study.run(study.Study.load(write_spied(folder, '"newton"')), folder / "out", workers=1)
    return (folder / "out/results.csv").read_bytes()


def calls(folder):
    """Return the spy's calls, as (frame's checksum, process, most threads of a library)."""
    return [tuple(map(int, line.split())) for line in (folder / "calls").read_text().splitlines()]


def command(*arguments):
    """Run gr_otfs, until it and every worker that shares its output have ended."""
    line = [sys.executable, "-m", "gnuradio.otfs", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=600)
