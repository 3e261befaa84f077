# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _blocks, phy
from ..phy.air import guards
from ..phy.air.propagation import too_weak
from ..phy.math import checks

# One user's paths: a phy.Channel, or a (delay_s, doppler_hz, amplitude, angle_deg) for each.
Paths = phy.Channel | Sequence[tuple[float, float, complex, float]]


class channel(_blocks.channel):
    """The doubly-dispersive channel: one input a user, one output an antenna.

    Frame i leaves as `phy.propagate(frame, sent, paths, snr_db, seed, i)` gives it, with the
    paths and the noise level in the tag "otfs_true_channel".

    snr_db: of one user, in one cell at one antenna. The default adds no noise.
    channels: each user's paths. Without them, paths are drawn as `phy.Scenario.draw` does.
    redraw: whether each frame draws new paths, or keeps those of frame 0.
    threads: how many frames are worked on at once.
    scenario: the fields of `phy.Scenario`, such as profile="cdl-b", profile="rays.npz" or
    speed_kmh=120.
    """

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        snr_db: float = math.inf,
        seed: int = 0,
        *,
        channels: Sequence[Paths] | None = None,
        redraw: bool = True,
        threads: int = 1,
        **scenario: Any,
    ) -> None:
        fields = [field.name for field in dataclasses.fields(phy.Scenario)]
        own = ["snr_db", "seed", "channels", "redraw", "threads"]
        checks.known_names("channel option", scenario, own + fields)
        drawn = phy.Scenario(**scenario)
        antennas = checks.whole("antennas", antennas, 1)
        seed = checks.seed_value("seed", seed)
        given: Any = None
        if channels is not None:
            given = [_given(frame, antennas, paths, drawn.element_spacing) for paths in channels]
        elif drawn.is_own:
            given = functools.partial(drawn.draw, frame, antennas, seed)
            given(0)  # raises here what would spoil every frame
        super().__init__(
            frame,
            antennas,
            checks.number("snr_db", snr_db),
            seed,
            phy.Scenario() if drawn.is_own else drawn,
            checks.flag("redraw", redraw),
            given,
            checks.whole("threads", threads),
        )
        draws, measured = [given], False
        if channels is None:
            draws, measured = guards.sample_draws(
                drawn, frame, antennas, seed, None if redraw else 1
            )
        outside = guards.outside_guards(frame, guards.reach_of(draws, measured))
        for doubt in filter(None, (too_weak(draws[0]), outside)):
            warnings.warn(doubt, stacklevel=2)


def _given(frame: phy.Frame, antennas: int, paths: Paths, element_spacing: float) -> phy.Channel:
    if isinstance(paths, phy.Channel):
        return paths
    try:
        delay_s, doppler_hz, amplitudes, angle_deg = (
            np.array(paths, complex).reshape(len(paths), 4).T
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"channels holds {paths!r}: give each user a phy.Channel, or a list with a "
            "(delay_s, doppler_hz, amplitude, angle_deg) for each path"
        ) from None
    return phy.Channel.from_plane_waves(
        frame, antennas, delay_s.real, doppler_hz.real, amplitudes, angle_deg.real, element_spacing
    )
