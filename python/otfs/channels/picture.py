# SPDX-License-Identifier: GPL-3.0-or-later
"""A channels file as a picture: a row for each user."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..files import picture_format, replacing
from ..phy.math.arrays import Reals
from .spreads import Spreads

_RANGE_DB = 35


def save(spreads: Spreads, times_s: Reals | None, path: str) -> None:
    users = spreads.power.shape[1]
    figure = Figure(figsize=(14, 0.4 + 2.8 * users), layout="constrained")
    across, name = (spreads.drops, "drop") if times_s is None else (times_s, "time (s)")
    for user, row in enumerate(figure.subplots(users, 4, squeeze=False)):
        delays, dopplers = spreads.delay_profiles[:, user], spreads.doppler_spectra[:, user]
        image = _map(row[0], across, spreads.delays_s * 1e6, delays)
        _map(row[2], across, spreads.dopplers_hz, dopplers)
        row[1].plot(across, spreads.delay_spread_s[:, user] * 1e9, ".")
        row[3].plot(across, spreads.doppler_spread_hz[:, user], ".")
        labels = ("delay from the mean (µs)", "ns", "Doppler from the mean (Hz)", "Hz")
        titles = ("delay profile", "RMS delay spread", "Doppler spectrum", "RMS Doppler spread")
        for axes, label, title in zip(row, labels, titles, strict=True):
            axes.set(xlabel=name, ylabel=label, title=f"user {user}: {title}")
        for axes in row[1::2]:
            axes.set_ylim(bottom=0)
        figure.colorbar(image, ax=row[0], label="dB")
    with replacing(path) as partial:
        figure.savefig(partial, format=picture_format(path), dpi=90)


def _map(axes: Any, across: Reals, upward: Reals, powers: Reals) -> Any:
    margin = (np.ptp(across) / max(len(across) - 1, 1) or 1) / 2
    return axes.imshow(
        10 * np.log10(np.maximum(powers.T, 1e-12)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=-_RANGE_DB,
        vmax=0,
        extent=(across[0] - margin, across[-1] + margin, upward[0], upward[-1]),
    )
