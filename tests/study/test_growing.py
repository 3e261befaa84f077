# SPDX-License-Identifier: GPL-3.0-or-later
"""A finished study grows or shrinks, keeps its trials, and gives the figures of a fresh run."""

import collections
import json

import pytest
from gnuradio.otfs import study
from gnuradio.otfs.study import plots, runner, trial
from support import studies

FIRST = "frames = 4\nmin_frames = 1\nsweep.snr_db = [0, 5]\n[methods.a]\n"


class Here:
    """Runs each job in this process, and counts the trials."""

    size, trials = 1, 0

    def __init__(self, size):
        self.jobs = collections.deque()

    def has_room(self):
        return not self.jobs

    def submit(self, job):
        self.jobs.append(job)

    def collect(self, timeout_s):
        job = self.jobs.popleft()
        Here.trials += len(job.points)
        return job, trial.run_job(job)

    def close(self):
        pass


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives a function that returns results.csv, and how many trials were run for it."""
    monkeypatch.setattr(runner, "LocalWorkers", Here)
    monkeypatch.setattr(plots, "png", lambda *_: b"")

    def run(text, out):
        Here.trials = 0
        study.run(studies.load(tmp_path, text), tmp_path / out)
        return (tmp_path / out / "results.csv").read_text(), Here.trials

    return run


@pytest.mark.parametrize(
    ("old", "new", "trials"),
    [
        ("frames = 4", "frames = 7", 6),
        ("frames = 4", "frames = 2", 0),
        ("frames = 4", "frames = 4\nmax_errors = 1", 0),
        ("[0, 5]", "[-5, 5.0, 0]", 4),
        ("[0, 5]", "[5]", 0),
        ("[0, 5]", "[inf]", 4),
        ("[0, 5]", "[0, 5]\nsweep.speed_kmh = [300, 30]", 8),
        ("[methods.a]", "[methods.b]\npasses = 2\n[methods.renamed]", 8),
    ],
)
def test_it_runs_only_what_is_new(run, old, new, trials):
    first, _ = run(FIRST, "grown")
    fresh, _ = run(FIRST.replace(old, new), "fresh")
    assert run(FIRST.replace(old, new), "grown") == (fresh, trials)
    assert run(FIRST, "grown") == (first, 0)


def test_results_of_format_1_grow(run, tmp_path):
    run(FIRST, "grown")
    manifest = json.loads((tmp_path / "grown/study.json").read_text())
    del manifest["series"]
    (tmp_path / "grown/study.json").write_text(json.dumps({**manifest, "version": 1}))
    larger = FIRST.replace("[0, 5]", "[-5, 0, 5]")
    assert run(larger, "grown") == (run(larger, "fresh")[0], 4)


def test_a_model_that_is_trained_again_is_run_again(run, tmp_path):
    (tmp_path / "own.py").write_text(
        "from gnuradio.otfs import phy\n"
        "def Own(frame, antennas, model): return phy.make_estimator('newton', frame, antennas)"
    )
    model = tmp_path / "model.npz"
    text = f"{FIRST}[methods.own]\nestimator = 'own.py:Own'\nestimator_options.model = '{model}'"
    for weights, trials in (("old", 16), ("old", 0), ("new", 8)):
        model.write_text(weights)
        assert run(text, "out")[1] == trials


def test_a_default_that_results_leave_out_can_be_swept(run):
    table, _ = run('frames = 1\nsweep.whole_bins = ["none", "both"]', "out")
    assert [line.partition(",")[0] for line in table.splitlines()] == ["whole_bins", "none", "both"]
