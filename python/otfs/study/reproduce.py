# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's evaluation: four studies in paper/, and the nine figures drawn from them."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import phy
from ..phy.estimation.core import Core
from . import plots
from .plan import Study
from .report import write_csv
from .results import check_resumable
from .runner import run

STUDIES = Path(__file__).parent / "paper"
QUICK_FACTOR = 12
BOUND = "Cramér–Rao bound"  # noqa: RUF001
_STYLES = ("CSEP", "conventional", "SBL", "3D-SOMP", "newton", "perfect CSI", BOUND)
_OFDM_STYLES = ("OTFS, CSEP", "", "OFDM", "OFDM, perfect CSI", "OTFS, newton", "OTFS, perfect CSI")

_Rows = list[dict[str, Any]]


class Figure(NamedTuple):
    name: str
    title: str
    study: str
    x: str
    metric: str


FIGURES = (
    Figure("2-nmse-snr", "Four users", "snr", "snr_db", "nmse_db"),
    Figure("3-ber-snr", "Four users, 16-QAM, LS detector", "snr", "snr_db", "ber"),
    Figure("4-efficiency-snr", "Six users", "six-users", "snr_db", "spectral_efficiency"),
    Figure("5-nmse-paths", "Four users at 15 dB", "paths", "paths", "nmse_db"),
    Figure("6-ber-paths", "Four users at 15 dB, 16-QAM, LS detector", "paths", "paths", "ber"),
    Figure("7-time-paths", "Four users at 15 dB, one thread", "paths", "paths", "estimator_s"),
    Figure("8-ofdm-ber", "OTFS and OFDM, 16-QAM", "ofdm", "snr_db", "ber"),
    Figure("9-ofdm-efficiency", "OTFS and OFDM", "ofdm", "snr_db", "spectral_efficiency"),
)


def reproduce(out: str | os.PathLike[str], quick: bool = False, **running: Any) -> list[Path]:
    """Write each figure's PNG and CSV into `out`, and return the PNGs. `running` goes to run()."""
    folder = Path(out)
    trials = folder / ("quick" if quick else "full")
    names = dict.fromkeys(figure.study for figure in FIGURES)
    studies = [Study.load(STUDIES / f"{name}.toml") for name in names]
    if quick:
        studies = [study.shortened(QUICK_FACTOR, least=4) for study in studies]
    for study in studies:
        check_resumable(study, trials / study.name)
    pictures = []
    for study in studies:
        rows = run(study, trials / study.name, **running).rows()
        for figure in (figure for figure in FIGURES if figure.study == study.name):
            title = figure.title + " (quick run)" * quick
            pictures.append(draw(figure._replace(title=title), rows, folder))
    return [draw_coherence(phy.Frame(), folder), *pictures]


def draw(figure: Figure, rows: _Rows, folder: Path) -> Path:
    """Write one figure from its study's rows, with a panel for each speed."""
    if figure.metric in ("nmse_db", "estimator_s"):
        rows = [row for row in rows if row["channel"] == "estimated"]
    if figure.metric == "nmse_db":
        rows += [_as_bound(row) for row in rows if row["bound"] != "none"]
    speeds = sorted({row["speed_kmh"] for row in rows})
    panels = []
    for speed in speeds:
        curves = _curves(figure, [row for row in rows if row["speed_kmh"] == speed])
        title = f"{speed:g} km/h" if len(speeds) > 1 else ""
        panels.append(plots.Panel(figure.x, figure.metric, curves, title))

    columns = ["method", "speed_kmh", figure.x, "frames_run"]
    columns += [figure.metric + end for end in ("", "_low", "_high")]
    columns += {"ber": ["bit_errors", "bits"], "nmse_db": ["nmse_median_db"]}.get(figure.metric, [])
    write_csv(folder / f"{figure.name}.csv", [{key: row[key] for key in columns} for row in rows])
    picture = folder / f"{figure.name}.png"
    plots.save(picture, figure.title, panels, _OFDM_STYLES if figure.study == "ofdm" else _STYLES)
    return picture


def coherence(frame: phy.Frame, delays: Sequence[Any], dopplers: Sequence[float]) -> Any:
    """Return the coherence along delay of users 0 and 1, each with (pairs,) delays and a Doppler.

    Along Doppler it is 1 for paths that share a tap, which is the worst case.
    """
    first, second = (
        Core(frame, user).echoes(delays[user], np.full(len(delays[user]), dopplers[user]))[1]
        for user in (0, 1)
    )
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.abs(np.sum(first.conj() * second, axis=1)) / norms


def draw_coherence(frame: phy.Frame, folder: Path) -> Path:
    whole = np.arange(-frame.guard_delay, frame.guard_delay + 1.0)
    cases = {
        "whole-bin delays:\nthe paper's columns": whole,
        "delays half a bin apart:\nthe pilots' echoes": whole[:-1] + 0.5,
    }
    curves, rows = [], []
    for label, difference in cases.items():
        delays = np.maximum(difference, 0), np.maximum(-difference, 0)
        # The Dopplers of one tap differ by a bin at most.
        worst = np.maximum(*(coherence(frame, delays, (k, -k)) for k in (0.5, -0.5)))
        curves.append(plots.Curve(label, difference, worst, worst, worst))
        rows += [
            {"delays": label.partition(":")[0], "delay_difference": bins, "coherence": value}
            for bins, value in zip(difference, worst, strict=True)
        ]
    write_csv(folder / "1-coherence.csv", rows)
    picture = folder / "1-coherence.png"
    panel = plots.Panel("delay_difference", "coherence", curves)
    plots.save(picture, "Two users' CSEP pilots, at the worst Dopplers", [panel])
    return picture


def _as_bound(row: dict[str, Any]) -> dict[str, Any]:
    bound = {f"nmse_db{end}": row[f"bound_db{end}"] for end in ("", "_low", "_high")}
    return {**row, **bound, "method": BOUND, "nmse_median_db": math.nan}


def _curves(figure: Figure, rows: _Rows) -> list[plots.Curve]:
    methods = dict.fromkeys(row["method"] for row in rows)
    return [
        plots.Curve.of(
            name, [row for row in rows if row["method"] == name], figure.x, figure.metric
        )
        for name in methods
    ]
