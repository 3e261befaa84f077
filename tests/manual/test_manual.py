# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's programs run and do what it says, and its links lead somewhere."""

import csv
import inspect
import json
import re
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import phy, study
from gnuradio.otfs.recordings import Recording
from support.manual import PAGES, ROOT, blocks, follow, programs
from support.notebooks import NOTEBOOKS

DOCS = ROOT / "docs"
PRINTS = {"coding": "[b'hello', b'hello']", "link": "payload=b'hello'", "studies": "perfect CSI 10"}


def results(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if programs(p) and p.stem != "tutorial"], ids=lambda p: p.stem
)
def test_the_programs_run_without_a_warning(page, tmp_path):
    printed = follow(page, tmp_path)
    assert PRINTS.get(page.stem, "") in printed
    assert not re.search("warning|error", printed, re.I)


def test_the_tutorial_goes_as_it_says(tmp_path):
    printed = follow(DOCS / "tutorial.md", tmp_path, commands=True)
    assert float(re.search(r"bit error rate: (\S+)", printed)[1]) < 1e-3
    true, found = (np.array(each.split(), float) for each in re.findall(r"us: \[(.*)\]", printed))
    assert found == pytest.approx(true, abs=0.02)
    assert "raise its --timing-advance-s" in printed
    lost = {
        row["method"]: float(row["per"])
        for row in results(tmp_path / "curve-results")
        if float(row["snr_db"]) == 3
    }
    assert lost["LDPC"] < 0.1 and lost["convolutional"] > 0.5


def test_the_tutorials_diffuse_variant_prints_as_little(capsys):
    page = DOCS / "tutorial.md"
    variant = re.search(r"`(phy.Scenario.*?)`", page.read_text())[1]
    exec(re.sub(r"phy.Scenario\(.*?\)", variant, programs(page)[0]), {})
    printed = capsys.readouterr().out
    assert printed.count("diffuse") == 2 and printed.count("\n") == 3


def test_measured_channels_replay_as_the_sounding_page_says(tmp_path):
    follow(DOCS / "sounding.md", tmp_path, commands=True)
    rows = results(tmp_path / "walk-results")
    assert {row["method"] for row in rows if float(row["per"]) == 0} == {"OTFS", "OFDM"}


def test_the_study_through_the_radio_is_valid():
    (text,) = (each for each in blocks(DOCS / "studies.md", "toml") if "sync = true" in each)
    assert not study.Study.from_dict(tomllib.loads(text)).doubts


def test_sionnas_layout_is_saved_as_a_channels_file(tmp_path):
    def solved(paths):
        delay_s = np.broadcast_to(np.arange(paths) * 1e-7, (1, 2, paths))
        gains = np.arange(1, 5).reshape(1, 4, 1, 1, 1, 1) * np.ones((1, 4, 2, 1, paths, 1), complex)
        doppler = SimpleNamespace(numpy=lambda: delay_s * 1e9)
        return SimpleNamespace(cir=lambda out_type: (gains, delay_s), doppler=doppler)

    names = {}
    exec(next(each for each in programs(DOCS / "channels.md") if "paths.cir" in each), names)
    names["save_channels"](tmp_path / "rays.npz", [solved(3), solved(2)])
    scenario = phy.Scenario(profile=str(tmp_path / "rays.npz"))
    channel = scenario.draw(phy.Frame.load("testbed"), 4, frame_index=1)[1]
    assert channel.doppler_hz == pytest.approx([0, 100])
    assert channel.gains[1] / channel.gains[1, 0] == pytest.approx([1, 2, 3, 4])


def test_the_sigmf_extensions_example_opens(tmp_path):
    (example,) = blocks(DOCS / "otfs.sigmf-ext.md", "json")
    (tmp_path / "a.sigmf-meta").write_text(example)
    (tmp_path / "a.sigmf-data").write_bytes(
        bytes(8 * json.loads(example)["global"]["otfs:samples"])
    )
    recording = Recording(tmp_path / "a.sigmf-meta")
    assert recording.frame == phy.Frame.load("testbed", users=1) and not recording.warnings


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda p: p.stem)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_every_public_name_is_described():
    public = [getattr(module, name) for module in (otfs, phy) for name in module.__all__]
    assert [each for each in public if callable(each) and not inspect.getdoc(each)] == []
