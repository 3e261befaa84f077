# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns results into tables and a picture."""

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from .. import files
from . import plots
from .results import REPORTS, Results

_MOST_CURVES = 20


def write(results: Results, folder: Path) -> None:
    scores_file, times_file, picture_file = (folder / name for name in REPORTS)
    scores, times = [], []
    for point, tally in zip(results.settings, results.tallies, strict=True):
        keys = {key: point[key] for key in results.keys}
        scores.append({**keys, **tally.scores(), "seed": point["seed"], "version": results.version})
        times.append({**keys, **tally.times()})
    write_csv(scores_file, scores)
    write_csv(times_file, times)  # apart, as only they differ from one run to the next
    with files.replacing(picture_file) as partial:
        partial.write_bytes(picture(results))


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows. NaN, or a key that a row lacks, leaves its cell empty."""
    keys = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    with files.replacing(path) as partial, open(partial, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(keys)
        writer.writerows([_cell(row.get(key, math.nan)) for key in keys] for row in rows)


def table(results: Results) -> Table:
    """Return the main scores, for a terminal."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for key in results.keys:
        shown.add_column(Text(key), overflow="fold")
    rows = results.rows()
    coded = any("per" in row for row in rows)
    columns: dict[str, Callable[[Mapping[str, Any]], str]] = {
        "frames": lambda row: str(row["frames_run"]),
        "missed": lambda row: str(row.get("missed_bursts", "")),
        "BER before\ndecoding" if coded else "BER": lambda row: _rate(row, "ber"),
    }
    if not any("missed_bursts" in row for row in rows):
        del columns["missed"]
    if coded:
        columns["PER"] = lambda row: _rate(row, "per") if "per" in row else ""
        columns["Mbit/s"] = lambda row: _number(row.get("goodput_bps", math.nan) / 1e6, 2)
    else:
        columns["NMSE dB"] = lambda row: _number(row["nmse_db"], 1)
        columns["EVM dB"] = lambda row: _number(row["evm_db"], 1)
        columns["Shannon\nbit/s/Hz"] = lambda row: _number(row["spectral_efficiency"], 2)
    for heading in columns:
        shown.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        keys = (Text(_text(row[key])) for key in results.keys)
        shown.add_row(*keys, *(cell(row) for cell in columns.values()))
    return shown


def _number(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:.{decimals}f}"


def _rate(row: Mapping[str, Any], name: str) -> str:
    return f"{row[name]:.2e}" if row[name] else f"< {row[f'{name}_high']:.1e}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else _text(value)  # a spreadsheet keeps the first as text


def picture(results: Results) -> bytes:
    """Return a PNG against the first swept number, with a curve for each setting of the rest."""
    rows = results.rows()
    numeric = (k for k in results.swept if all(type(row[k]) in (int, float) for row in rows))
    across = next(numeric, "snr_db")
    curves: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        parts = [
            row[key] if key == "method" else f"{key} = {_text(row[key])}"
            for key in results.keys
            if key != across
        ]
        curves.setdefault(", ".join(parts) or row["estimator"], []).append(row)
    kept = list(curves.items())[:_MOST_CURVES]
    panels = []
    coded = ("per", "bler", "goodput_bps") if any("per" in row for row in rows) else ()
    bare = (
        ("ber", "nmse_db", "spectral_efficiency") if any("per" not in row for row in rows) else ()
    )
    for metric in (*bare, *coded):
        drawn = [plots.Curve.of(label, own, across, metric) for label, own in kept]
        if metric == "nmse_db":
            bounded = [(label, own) for label, own in kept if own[0]["bound"] != "none"]
            drawn += [plots.Curve.of(f"{n}: bound", own, across, "bound_db") for n, own in bounded]
        if any((~np.isnan(curve.value)).any() for curve in drawn):
            title = "before any decoding" if coded and metric == "ber" else ""
            panels.append(plots.Panel(across, metric, drawn, title))
    title = f"The first {len(kept)} curves of {len(curves)}" if len(curves) > len(kept) else ""
    return plots.png(title, panels)
