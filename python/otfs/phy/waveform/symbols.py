# SPDX-License-Identifier: GPL-3.0-or-later
"""Between one user's bits, data symbols and delay-Doppler grid."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Bits, Complexes, Reals, bit_array
from .frame import Frame


def map_bits(frame: Frame, bits: ArrayLike) -> Complexes:
    """Map (bits_per_user,) bits to (data_cells,) symbols, as in 3GPP TS 38.211 section 5.1."""
    return cast(Complexes, _kernels.map_bits(frame, bit_array(bits)))


def hard_bits(frame: Frame, symbols: ArrayLike) -> Bits:
    """Decide (data_cells,) symbols into (bits_per_user,) bits."""
    return cast(Bits, _kernels.hard_bits(frame, symbols))


def soft_bits(frame: Frame, symbols: ArrayLike, noise_variance: float | Reals) -> Reals:
    """Return the ratios log(P(1) / P(0)) of (data_cells,) symbols: (bits_per_user,).

    noise_variance: one for all symbols, or (data_cells,).
    """
    if np.ndim(noise_variance) == 0:
        noise_variance = checks.number("noise_variance", noise_variance, 0)
    elif (
        np.shape(noise_variance) != (frame.data_cells,)
        or not (np.asarray(noise_variance) >= 0).all()
    ):
        raise ValueError(f"noise_variance needs one value, or {frame.data_cells}, of 0 or more")
    with np.errstate(over="ignore"):
        variances = np.atleast_1d(np.asarray(noise_variance, np.float32))
    return cast(Reals, _kernels.soft_bits(frame, symbols, variances))


def insert_pilot(frame: Frame, user: int, symbols: ArrayLike) -> Complexes:
    """Return the user's grid, (doppler_bins, delay_bins), around (data_cells,) symbols."""
    return cast(Complexes, _kernels.insert_pilot(frame, checks.whole("user", user), symbols))


def pilot_grid(frame: Frame, user: int) -> Complexes:
    """Return the user's grid with no data in it."""
    return insert_pilot(frame, user, np.zeros(frame.data_cells, np.complex64))


def extract_data(frame: Frame, grid: ArrayLike) -> Complexes:
    """Return the (data_cells,) symbols of a (doppler_bins, delay_bins) grid."""
    return cast(Complexes, _kernels.extract_data(frame, grid))
