# SPDX-License-Identifier: GPL-3.0-or-later
"""The Cramér-Rao bound on a user's NMSE."""

import math
from collections.abc import Callable

import numpy as np

from ..channel.paths import Channel, response_factors
from ..math import checks
from ..math.arrays import Complexes, Reals
from .core import Core
from .newton import ARRAYS

REGIONS = ("core", "pilot", "frame")
MAX_UNKNOWNS = 4096

# Unit paths at (delays, Dopplers) in bins, as two factors of an outer product for each path.
_Model = Callable[[Reals, Reals], tuple[Complexes, Complexes]]


def cramer_rao_bound(
    channel: Channel, snr_db: float, array: str = "ula", region: str = "core", user: int = 0
) -> float:
    """Return the least NMSE, as a ratio, of any unbiased estimate of this channel's response.

    The path count is known, and the noise is white: leaked data and other users are left out.

    array: "ula" if each path has one amplitude and an angle, "free" if a gain at each antenna.
    region: what is observed. "core" is what the paper's estimators read, and "pilot" is the
    pilot region from column guard_delay on, which `newton` reads. "frame" is every cell with
    the data known, which bounds its later passes.
    """
    frame = channel.frame
    region = checks.choice("region", region, REGIONS)
    core = Core(frame, checks.whole("user", user, 0, frame.users - 1))
    if region == "pilot":
        core.rows = (frame.first_pilot_row + np.arange(frame.pilot_rows)) % frame.doppler_bins
        core.columns = np.arange(frame.guard_delay, frame.pilot_columns)
    if not channel.present:
        return math.nan

    def response(delay: Reals, doppler: Reals) -> tuple[Complexes, Complexes]:
        return response_factors(frame, delay * frame.delay_bin_s, doppler * frame.doppler_bin_hz)

    unknowns = _Unknowns(channel, checks.choice("array", array, ARRAYS))
    sensitivity = unknowns.gram(response)
    observed = sensitivity if region == "frame" else unknowns.gram(core.echoes)
    # Scaling to a unit diagonal keeps weak paths from being taken for a null space.
    scale = np.outer(*[1 / np.sqrt(np.maximum(np.diag(observed), 1e-300))] * 2)
    covariance = np.linalg.pinv(2 * observed * scale, 1e-9, hermitian=True) * scale
    noise_variance = 10 ** (-checks.number("snr_db", snr_db, -300) / 10)
    energy = np.sum(np.abs(channel.response()) ** 2, dtype=float)
    return float(noise_variance * np.sum(covariance * sensitivity) / energy)


class _Unknowns:
    """The real unknowns. A signal's derivative in each is a vector over the antennas, times a
    path's echo or one of the echo's two derivatives."""

    def __init__(self, channel: Channel, array: str) -> None:
        paths, antennas = channel.gains.shape
        each = 5 if array == "ula" else 2 * antennas + 2
        if paths * each > MAX_UNKNOWNS:
            raise ValueError(
                f"the channel has {paths} paths: the bound takes at most {MAX_UNKNOWNS // each}"
            )
        self._delay = channel.delay_s / channel.frame.delay_bin_s
        self._doppler = channel.doppler_hz / channel.frame.doppler_bin_hz
        spatial, echo = [], []
        for path, gains in enumerate(channel.gains.astype(complex)):
            if array == "ula":
                linear = [gains, 1j * gains, 1j * np.arange(antennas) * gains]
            else:
                linear = [*np.eye(antennas), *1j * np.eye(antennas)]
            spatial += [*linear, gains, gains]
            echo += [path] * len(linear) + [paths + path, 2 * paths + path]
        self._spatial = np.array(spatial)
        self._echo = np.ix_(echo, echo)

    def gram(self, model: _Model) -> Reals:
        """Return Re(J^H J), where J is the model's Jacobian."""
        step = 1e-4
        delay, doppler = self._delay, self._doppler
        # Central differences, as weighted sums of five sets of echoes.
        factors = model(
            np.concatenate([delay, delay + step, delay - step, delay, delay]),
            np.concatenate([doppler, doppler, doppler, doppler + step, doppler - step]),
        )
        slope = 1 / (2 * step)
        weights = [[1, 0, 0, 0, 0], [0, slope, -slope, 0, 0], [0, 0, 0, slope, -slope]]
        differences = np.kron(np.array(weights), np.eye(len(delay)))
        first, second = (factor.conj() @ factor.T for factor in factors)
        echoes = differences @ (first * second) @ differences.T
        return np.asarray((echoes[self._echo] * (self._spatial.conj() @ self._spatial.T)).real)
