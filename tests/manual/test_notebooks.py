# SPDX-License-Identifier: GPL-3.0-or-later
"""The notebooks run, measure what they say, and hold the outputs that the manual shows."""

import matplotlib
import numpy as np
import pytest
from support.notebooks import NOTEBOOKS, code_cells, execute

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*(non-GUI|non-interactive)")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    return lambda name, frames: execute(next(p for p in NOTEBOOKS if p.stem == name), frames)


def test_the_first_frame_and_curve(run):
    names = run("first-frame", 2)
    assert np.sort(names["found"].delay_s) == pytest.approx(
        np.sort(names["true"].delay_s), abs=2e-8
    )
    ldpc = [row["per"] for row in names["results"].rows() if row["method"] == "LDPC"]
    assert ldpc[0] > ldpc[-1] == 0
    assert names["results"]._repr_png_().startswith(b"\x89PNG")


def test_the_learned_estimator_decodes_frames_that_it_has_not_seen(run):
    rows = [row for row in run("learned-estimator", 2)["results"].rows() if row["snr_db"] == 5]
    assert [row["per"] for row in rows] == [0] * 4
    assert rows[0]["nmse_db"] < -15 and not any("faults" in row for row in rows)


def test_the_radar_comes_near_its_bound(run):
    names = run("radar", 20)
    ratios = np.divide(names["errors"], names["bounds"])[2:].mean(axis=0)  # from 15 dB on
    assert ratios == pytest.approx([1.1] * 3, abs=0.3)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_was_saved_after_a_clean_run(notebook):
    cells = code_cells(notebook)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(
        each["output_type"] == "error" or each.get("name") == "stderr" for each in outputs
    )
