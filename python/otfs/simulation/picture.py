# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulation's last frame as a picture: true and estimated paths, and constellations."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import fonts, phy
from ..files import picture_format, replacing
from ..phy.math.arrays import Complexes, Reals
from .report import describe
from .uplink import Outcome

_MOST_COLUMNS = 4
_MOST_SYMBOLS = 6000
_FEW_PATHS = 20
_RANGE_DB = 30  # below the strongest true path; a dense estimate has many weaker ones


def save(outcome: Outcome, path: str) -> None:
    words = "".join(describe(outcome.settings))  # with the names of the user's files
    with replacing(path) as partial, fonts.able_to_draw(words):
        figure(outcome).savefig(partial, format=picture_format(path), dpi=110)


def figure(outcome: Outcome) -> Figure:
    """Return each user's paths above its constellation."""
    symbols, estimate, truth = outcome.latest
    if estimate is None or truth is None:
        raise ValueError("no frame was received, so there is nothing to draw")
    bands = math.ceil(len(symbols) / _MOST_COLUMNS)
    columns = math.ceil(len(symbols) / bands)
    drawn = Figure(figsize=(max(3.1 * columns, 7.5), 0.9 + 5.8 * bands), layout="constrained")
    lines = [line.split(None, 1)[1] for line in describe(outcome.settings)]
    drawn.suptitle("\n".join(lines), fontsize=10, parse_math=False)
    for user, channels in enumerate(zip(truth.channels, estimate.channels, strict=True)):
        place = 2 * columns * (user // columns) + user % columns + 1
        above, below = (drawn.add_subplot(2 * bands, columns, n) for n in (place, place + columns))
        _draw_paths(above, *channels)
        above.set_title(f"User {user}: NMSE {phy.decibels(phy.nmse(*channels[::-1])):.1f} dB")
        _draw_symbols(below, symbols[user])
    drawn.legend(*drawn.axes[0].get_legend_handles_labels(), loc="upper right")
    return drawn


def _draw_paths(axes: Axes, true: phy.Channel, estimated: phy.Channel) -> None:
    def marks(channel: phy.Channel) -> tuple[Reals, Reals, Reals]:
        """Return the delay, the Doppler and the mark's area of each path within the range."""
        level_db = 10 * np.log10(channel.path_powers / true.path_powers.max() + 1e-12)
        shown = level_db > -_RANGE_DB
        largest = 150 if true.paths <= _FEW_PATHS else 20
        areas = 2 + largest * np.minimum(1 + level_db[shown] / _RANGE_DB, 1) ** 2
        return channel.delay_s[shown] * 1e6, channel.doppler_hz[shown] / 1e3, areas

    axes.scatter(*marks(true), c="none", edgecolors="#0072B2", label="true")
    axes.scatter(*marks(estimated), c="#D55E00", marker="+", lw=1, label="estimated")
    frame = true.frame
    # The same span for every user, unless a path lies outside the guards.
    reach_khz = frame.guard_doppler * frame.doppler_bin_hz / 2e3
    axes.update_datalim([(0, -reach_khz), (frame.guard_delay * frame.delay_bin_s * 1e6, reach_khz)])
    axes.set(xlabel="delay (\N{MICRO SIGN}s)", ylabel="Doppler (kHz)")
    axes.grid(alpha=0.25)


def _draw_symbols(axes: Axes, symbols: Complexes) -> None:
    shown = symbols[:: len(symbols) // _MOST_SYMBOLS + 1]
    axes.plot(shown.real, shown.imag, ".", ms=1.5, alpha=0.4, color="#0072B2", rasterized=True)
    axes.set(xlabel="in phase", ylabel="quadrature", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
    axes.set_aspect("equal")
