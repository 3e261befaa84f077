# SPDX-License-Identifier: GPL-3.0-or-later
"""Method names in any script."""

import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from gnuradio.otfs import fonts
from gnuradio.otfs.study import plots
from matplotlib import font_manager

STIX = str(Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf"))


@pytest.fixture
def draw(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_reported", set())

    def picture(name, installed):
        monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
        curve = plots.Curve(name, *np.ones((4, 2)))
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Glyph|Matplotlib currently")
            plots.save(tmp_path / "results.png", "", [plots.Panel("snr_db", "nmse_db", [curve])])
        return (tmp_path / "results.png").read_bytes()

    return picture


def test_an_installed_font_draws_what_the_default_lacks(draw, tmp_path, caplog):
    (tmp_path / "damaged.ttf").write_text("no font")
    name = "\N{HIRAGANA LETTER NO}"
    drawn = draw(name, [str(tmp_path / "damaged.ttf"), STIX])
    assert not caplog.records
    assert drawn != draw(name, [])


def test_without_a_font_it_says_so_once(draw, caplog):
    for _ in range(2):
        draw("提案 विधि", [STIX])
    (record,) = caplog.records
    assert "提" in record.message and "fonts-noto" in record.message
