# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws curves with their confidence intervals."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import files, fonts
from ..phy.math.arrays import Reals

_AXES = {
    "snr_db": "SNR (dB)",
    "paths": "paths of each user",
    "speed_kmh": "speed (km/h)",
    "delay_difference": "delay of user 0 minus that of user 1 (bins)",
    "ber": "BER",
    "per": "packet error rate",
    "bler": "block error rate",
    "goodput_bps": "goodput of a user (bit/s)",
    "nmse_db": "NMSE (dB)",
    "spectral_efficiency": "Shannon efficiency of a user (bit/s/Hz)",
    "estimator_s": "estimator's processor time a frame (s)",
}
_ERROR_RATES = ("ber", "per", "bler")
_LOGARITHMIC = (*_ERROR_RATES, "estimator_s", "coherence")
# Okabe and Ito's colours, which most colour-blind readers tell apart. Similar ones come last.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
# Curves often coincide, so each style has a hollow marker of its own size.
_MARKERS = (("o", 5), ("s", 5), ("D", 8), ("^", 7), ("o", 4), ("x", 5), ("+", 5), ("<", 6))
_LINES = ("-", "-", "-", "--", "-", ":")


class Curve(NamedTuple):
    label: str
    x: Reals
    value: Reals
    low: Reals
    high: Reals

    @classmethod
    def of(cls, label: str, rows: Sequence[Mapping[str, Any]], x: str, metric: str) -> "Curve":
        """Take a metric and its interval from rows of results."""
        ordered = sorted(rows, key=lambda row: row[x])
        keys = (x, metric, f"{metric}_low", f"{metric}_high")
        return cls(label, *(np.array([row.get(key) for row in ordered], float) for key in keys))


class Panel(NamedTuple):
    x: str
    metric: str
    curves: Sequence[Curve]
    title: str = ""


def save(path: Path, title: str, panels: Sequence[Panel], labels: Sequence[str] = ()) -> None:
    with files.replacing(path) as partial:
        partial.write_bytes(png(title, panels, labels))


def png(title: str, panels: Sequence[Panel], labels: Sequence[str] = ()) -> bytes:
    """Draw panels side by side. A curve's place in `labels` fixes its style."""
    import matplotlib
    from matplotlib.figure import Figure

    styles = list(dict.fromkeys([*labels, *(c.label for p in panels for c in p.curves)]))
    alike = len({panel.metric for panel in panels}) == 1
    settings = {"text.parse_math": True, "text.usetex": False, "font.size": 10}
    words = "".join([title, *styles, *(panel.x for panel in panels)])
    with matplotlib.rc_context(settings), fonts.able_to_draw(words):
        figure = Figure(figsize=(4.6 + 3.4 * len(panels), 4.4), layout="constrained")
        legend: dict[str, Any] = {}
        all_axes = figure.subplots(1, len(panels), sharey=alike, squeeze=False)[0]
        for axes, panel in zip(all_axes, panels, strict=True):
            alikes = [c for other in panels if other.metric == panel.metric for c in other.curves]
            legend.update(_draw_panel(axes, panel, styles, _least_rate(alikes)))
            if alike:
                axes.label_outer()
        figure.suptitle(title)
        names = sorted(
            legend, key=lambda name: styles.index(name) if name in styles else len(styles)
        )
        shown = [
            (" " * name.startswith("_")) + name.replace("$", r"\$")  # "_" first would hide it
            for name in names
        ]
        handles = [legend[name] for name in names]
        all_axes[-1].legend(handles, shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return _encoded(figure)


def _least_rate(curves: Sequence[Curve]) -> float:
    """Return the lowest error rate that is drawn."""
    rates = np.hstack([1, *(np.where(c.value > 0, c.value, c.high) for c in curves)])
    return float(np.nanmin(rates))


def _draw_panel(axes: Any, panel: Panel, styles: list[str], least_rate: float) -> dict[str, Any]:
    """Return the legend's entries."""
    from matplotlib.lines import Line2D
    from matplotlib.ticker import EngFormatter

    legend = {}
    for curve in panel.curves:
        style = styles.index(curve.label)
        colour = _COLOURS[style % len(_COLOURS)]
        errorless = (curve.value == 0) & (panel.metric in _ERROR_RATES)
        drawn = np.isfinite(curve.x) & np.isfinite(curve.value) & ~errorless
        if not (drawn | errorless).any():
            continue
        marker, size = _MARKERS[style % len(_MARKERS)] if len(curve.x) < 40 else ("", 0)
        look = {"marker": marker, "ms": size, "mfc": "none", "ls": _LINES[style % len(_LINES)]}
        value = np.where(drawn, curve.value, np.nan)
        (legend[curve.label],) = axes.plot(curve.x, value, color=colour, lw=1.2, **look)
        spread = drawn & np.isfinite(curve.low) & np.isfinite(curve.high)  # one frame gives none
        axes.vlines(curve.x[spread], curve.low[spread], curve.high[spread], color=colour, lw=1)
        if errorless.any():
            limit = {"marker": "v", "mfc": "none", "ls": ""}
            axes.plot(curve.x[errorless], curve.high[errorless], color=colour, ms=size, **limit)
            legend["no errors: upper limit"] = Line2D([], [], color="grey", **limit)
    if panel.metric in _LOGARITHMIC:
        axes.set_yscale("log")
    if panel.metric in _ERROR_RATES:  # a wide interval's foot would squeeze the curves
        axes.set_ylim(least_rate / 3, 1 if panel.metric == "ber" else 1.5)
    if panel.metric == "goodput_bps":
        axes.yaxis.set_major_formatter(EngFormatter())
    axes.set(xlabel=_AXES.get(panel.x, panel.x), ylabel=_AXES.get(panel.metric, panel.metric))
    axes.set_title(panel.title, fontsize=10)
    axes.grid(color="0.9")
    return legend


def _encoded(figure: Any) -> bytes:
    from PIL import Image

    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(small, "PNG")
    return small.getvalue()
