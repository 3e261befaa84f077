# SPDX-License-Identifier: GPL-3.0-or-later
"""Workers, kills and resuming, with real processes."""

import collections
import csv
import json
import re
import shutil
import signal
from pathlib import Path

import pytest
from gnuradio import otfs
from gnuradio.otfs import study
from gnuradio.otfs.study import progress, results, runner
from gnuradio.otfs.study.tally import Tally
from gnuradio.otfs.study.trial import Trial
from support import studies

RELEASED = Path(__file__).parents[1] / "data/study-0.1.0"


def test_results_do_not_depend_on_the_workers(tmp_path):
    plan = studies.load(
        tmp_path,
        """frames = 30
        min_frames = 2
        max_errors = 3000
        seed = 7
        sweep.snr_db = [-5, 5, inf]
        [methods.'=A1 $x^$ [b]']
        [methods._sbl]
        estimator = "sbl"
        frames = 4
        """,
    )
    for workers in (1, 3):
        rows = study.run(plan, tmp_path / str(workers), workers).rows()
    text = (tmp_path / "1/results.csv").read_text()
    assert text == (tmp_path / "3/results.csv").read_text()
    assert 2 < rows[0]["frames_run"] < rows[1]["frames_run"] < rows[2]["frames_run"] == 30
    assert rows[0]["bit_errors"] >= 3000
    first = next(csv.DictReader(text.splitlines()))
    assert (first["method"], first["seed"], first["version"]) == (
        "'=A1 $x^$ [b]",
        "7",
        otfs.__version__,
    )
    json.loads((tmp_path / "1/study.json").read_text(), parse_constant=pytest.fail)
    assert (tmp_path / "1/results.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("cue", "status"), [("SIGKILL", -signal.SIGKILL), ("SIGINT", 130)])
def test_a_killed_study_resumes_without_losing_or_repeating(tmp_path, undisturbed, cue, status):
    path, out = studies.write_spied(tmp_path), tmp_path / "out"
    (tmp_path / cue).touch()
    killed = studies.command("study", path, "--out", out, "--workers", 1)
    assert killed.returncode == status
    assert "Traceback" not in killed.stderr
    assert not (out / "results.csv").exists()
    assert [tally.frames for tally in study.Results.load(out).tallies] == [2, 2]
    with open(out / "trials.jsonl", "a") as journal:
        journal.write('{"point":0,"frame_ind')  # as if the kill had come while writing
    before = len(studies.calls(tmp_path))

    study.run(study.Study.load(path), out, workers=1)
    assert (out / "results.csv").read_bytes() == undisturbed
    assert len(studies.calls(tmp_path)) - before == studies.SPIED_TRIALS - 4
    assert study.Results.load(out).complete


def test_a_lost_worker_costs_only_its_job(tmp_path, undisturbed):
    for cue in ("meet", "die"):
        (tmp_path / cue).touch()
    study.run(study.Study.load(studies.write_spied(tmp_path)), tmp_path / "out", workers=2)
    assert (tmp_path / "acted").exists()
    assert (tmp_path / "out/results.csv").read_bytes() == undisturbed
    frames, _, threads = zip(*studies.calls(tmp_path), strict=True)
    assert 1 <= sum(count - 1 for count in collections.Counter(frames).values()) <= 2
    assert set(threads) == {1}


def test_a_class_that_always_crashes_ends_the_study(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_MOST_LOSSES", 2)
    (tmp_path / "always-die").touch()
    with pytest.raises(ValueError, match="2 workers in turn died on frame 0 of snr_db = 0"):
        study.run(study.Study.load(studies.write_spied(tmp_path)), tmp_path / "out", workers=1)


def test_an_error_in_a_class_is_given_with_its_line(tmp_path):
    (tmp_path / "bad.py").write_text(
        "class Bad:\n def __init__(self, f, a): pass\n def estimate(self, cells): cells[99]"
    )
    plan = studies.load(tmp_path, "[methods.mine]\nestimator = 'bad.py:Bad'")
    with pytest.raises(ValueError, match=r"of methods.mine failed: IndexError.*bad.py, line 3"):
        study.run(plan, tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        ("small.toml", "frames = 8", "frames = 8\nseed = 1", "seed was 0, and is 1"),
        ("spy.py", "newton", "sbl", "the estimator's file has changed"),
        ("out/study.json", otfs.__version__, "0.0.1", "the version of gr-otfs was 0.0.1"),
        ("out/study.json", '"version": 2', '"version": 3', "newer than format version 2"),
        ("out/study.json", '"points"', "", "is damaged"),
    ],
)
def test_other_settings_are_refused(tmp_path, file, old, new, reason):
    path, out = studies.write_spied(tmp_path), tmp_path / "out"
    with results.open_journal(study.Study.load(path), out):
        pass
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    before = {kept: kept.read_bytes() for kept in out.iterdir()}
    with pytest.raises(ValueError, match=reason):
        study.run(study.Study.load(path), out)
    assert {kept: kept.read_bytes() for kept in out.iterdir()} == before


def test_a_folder_in_use_or_with_other_files_is_refused(tmp_path):
    plan = studies.load(tmp_path, "")
    with results.open_journal(plan, tmp_path / "a"), pytest.raises(ValueError, match="is running"):
        study.run(plan, tmp_path / "a")
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"holds a results\.csv but no study\.json"):
        study.run(plan, tmp_path)


def test_results_of_release_0_1_0_still_open(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "old")
    opened = study.Results.load(tmp_path / "old")
    assert (opened.version, opened.complete, opened.keys) == ("0.1.0", True, ["method", "snr_db"])
    with open(RELEASED / "results.csv") as file:
        for row, written in zip(opened.rows(), csv.DictReader(file), strict=True):
            assert row["method"] == written.pop("method")
            del written["version"]
            expected = {key: float(text or "nan") for key, text in written.items()}
            assert {key: row[key] for key in written} == pytest.approx(expected, nan_ok=True)


def test_progress_gives_the_time_remaining(capsys, monkeypatch):
    tally = Tally({"frames": 10, "min_frames": 1, "max_errors": 0})
    trial = Trial(8, 0, 0.1, 1.0, [], None, 0.0, 0.0)
    tally.add(0, trial)  # from an earlier run, so it says nothing of the pace
    monkeypatch.setattr(progress.time, "monotonic", lambda: 30.0 * tally.frames)
    with progress.Progress("mine", [tally], visible=True) as shown:
        tally.add(1, trial)
        shown.update(workers=1)
    assert re.search("mine: 2 of 10 frames, 0:04:00 remaining", capsys.readouterr().err)
