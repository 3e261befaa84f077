# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view's images, as arrays."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import phy
from ..phy.math.arrays import Bits, Complexes, Reals

RANGE_DB = 30.0  # shown below the peak
SYMBOL_REACH = 1.6  # of the constellation, on each axis

_MOST_PIXELS = 200
_PIXELS_A_BIN = 4
_SPOT_PIXELS = 2.0  # the standard deviation of a path's spot
_SPOT = np.arange(-6, 7)


class Ruler(NamedTuple):
    """The pixels' centres along one side of the map."""

    first: float
    step: float
    pixels: int

    @classmethod
    def spanning(cls, low_bins: float, high_bins: float, bin_size: float) -> "Ruler":
        steps = min(round((high_bins - low_bins) * _PIXELS_A_BIN), _MOST_PIXELS)
        return cls(low_bins * bin_size, (high_bins - low_bins) * bin_size / steps, steps + 1)

    @property
    def edges(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + (self.pixels - 0.5) * self.step

    def spots(self, positions: Reals) -> tuple[Reals, Reals]:
        """Return the pixels near each position and their weights, both (positions, spot)."""
        centres = np.clip((positions - self.first) / self.step, -1e6, 1e6)[:, None]
        pixels = np.rint(centres).astype(np.int32) + _SPOT.astype(np.int32)
        weights = np.exp(-0.5 * ((pixels - centres) / _SPOT_PIXELS) ** 2).astype(np.float32)
        inside = np.clip(pixels, 0, self.pixels - 1)
        return inside, weights * (inside == pixels)


def rulers(frame: phy.Frame) -> tuple[Ruler, Ruler]:
    """Return the map's delays in s and Doppler shifts in Hz: the guards, and a margin."""
    margin, reach = 2 + frame.guard_delay / 24, frame.guard_doppler / 2 + 1
    return (
        Ruler.spanning(-margin, frame.guard_delay + margin, frame.delay_bin_s),
        Ruler.spanning(-reach, reach, frame.doppler_bin_hz),
    )


def power_map(channel: phy.Channel) -> Reals:
    """Return the delay-Doppler power, a mean over the antennas: (Doppler pixels, delay pixels).

    It is the transform of the response under a Gaussian window on the middle of the frame, so a
    lone path peaks at its power. Paths add with their phases, as the taps of a grid must.
    """
    delays, dopplers = rulers(channel.frame)
    columns, across = delays.spots(channel.delay_s)
    rows, down = dopplers.spots(channel.doppler_hz)
    spots = sparse.csc_matrix(  # a dense product would also wake the BLAS's spinning threads
        (
            (down[:, :, None] * across[:, None]).ravel(),
            (rows[:, :, None] * delays.pixels + columns[:, None]).ravel(),
            np.arange(channel.paths + 1, dtype=np.int32) * len(_SPOT) ** 2,
        ),
        shape=(dopplers.pixels * delays.pixels, channel.paths),
    )
    turns = channel.doppler_hz * (channel.frame.duration_s / 2 - channel.delay_s)
    gains = channel.gains * np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
    parts = spots @ np.ascontiguousarray(gains).view(np.float32)
    powers = np.einsum("pa,pa->p", parts, parts) / channel.antennas
    return np.asarray(powers.reshape(dopplers.pixels, delays.pixels))


def below_peak_db(powers: Reals) -> Reals:
    """Return levels from -RANGE_DB to 0, which is the largest."""
    peak = powers.max(initial=0)
    shares = powers / peak if 0 < peak < np.inf else np.zeros_like(powers)
    return np.asarray(10 * np.log10(np.maximum(shares, 10 ** (-RANGE_DB / 10))))


def map_shades(channel: phy.Channel) -> Bits:
    """Return the map as an image, with 255 at its peak and 0 from RANGE_DB below."""
    return np.asarray(np.rint(255 * (1 + below_peak_db(power_map(channel)) / RANGE_DB)), np.uint8)


def symbol_shades(symbols: Complexes, side: int) -> Bits:
    """Return how densely the symbols lie, as an image: (quadrature, in phase)."""
    shown = symbols[(abs(symbols.real) < SYMBOL_REACH) & (abs(symbols.imag) < SYMBOL_REACH)]
    column, row = (
        np.minimum((part / SYMBOL_REACH + 1) * side / 2, side - 1).astype(int)
        for part in (shown.real, shown.imag)
    )
    counts = np.bincount(row * side + column, minlength=side * side)
    shades = np.array([0, 150, 195, 225, 255], np.uint8)
    return np.asarray(shades.take(counts, mode="clip").reshape(side, side))
