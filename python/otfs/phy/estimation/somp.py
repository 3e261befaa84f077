# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's measurement matrix, and simultaneous orthogonal matching pursuit on it."""

import copy

import numpy as np
from numpy.typing import NDArray

from ..math import checks
from ..math.arrays import Complexes, Reals
from .core import Core
from .dictionary import Atoms


class MeasurementMatrix:
    """One column for each whole-bin tap within the guards: the shifted pilot, times Phi(l).

    A column is the outer product of a factor over the core's rows and one over its columns, so
    only those are stored. Taps run over delay first; `shape` is (Dopplers, delays).
    """

    def __init__(self, core: Core) -> None:
        frame = core.frame
        # The pilot repeats after pilot_doppler rows, so no more Dopplers can be told apart.
        count = min(2 * (frame.guard_doppler // 2) + 1, frame.pilot_doppler)
        dopplers, delays = np.meshgrid(
            np.arange(count) - count // 2, np.arange(frame.guard_delay + 1), indexing="ij"
        )
        values = frame.users * delays.size * len(core.columns)
        checks.table_size("subspace", values, "lower guard_delay, guard_doppler or pilot_delay")
        self.core = core
        self.shape: tuple[int, ...] = dopplers.shape
        self.dopplers: NDArray[np.int_] = dopplers.ravel()
        self.delays: NDArray[np.int_] = delays.ravel()
        self.column_energy = len(core.rows) * len(core.columns)
        shifted_rows = (core.rows - self.dopplers[:, None]) % frame.doppler_bins
        self._in_rows = core.along_doppler[shifted_rows].astype(np.complex64)
        self._shifted_pilot = core.along_delay[core.columns - self.delays[:, None]].astype(
            np.complex64
        )
        # The coarse phase takes each tap for a path of its own.
        coarse_phase = core.phase(self.delays.astype(float), self.dopplers.astype(float))
        self._in_columns = self._shifted_pilot * coarse_phase.astype(np.complex64)

    def with_phase_of(self, delay: Reals, doppler: Reals) -> "MeasurementMatrix":
        """Return the matrix of the second pass: each tap has the phase of its nearest path."""
        distances = np.hypot(self.delays[:, None] - delay, self.dopplers[:, None] - doppler)
        phase = self.core.phase(delay, doppler).astype(np.complex64)[distances.argmin(axis=1)]
        updated = copy.copy(self)
        updated._in_columns = self._shifted_pilot * phase
        return updated

    def correlate(self, observations: Complexes) -> Complexes:
        """Multiply (observations, rows, columns) by the adjoint: (taps, observations)."""
        return Atoms(self._in_rows, self._in_columns).correlate(observations)

    def gram_column(self, tap: int) -> Complexes:
        """Return every column's inner product with one: (taps,)."""
        in_rows = self._in_rows @ self._in_rows[tap].conj()
        return np.asarray((in_rows * (self._in_columns @ self._in_columns[tap].conj())).conj())


def somp(matrix: MeasurementMatrix, observations: Complexes, size: int) -> Complexes:
    """Fit (observations, rows, columns) with `size` taps that all observations share.

    Returns the least-squares taps, (observations, taps), which are zero off the support.
    """
    correlations = matrix.correlate(observations).astype(complex)
    size = min(size, len(correlations))
    support: list[int] = []
    gram = np.zeros((len(correlations), size), complex)
    taps = np.zeros((len(observations), len(correlations)), complex)
    fitted = np.zeros((0, len(observations)), complex)
    for count in range(size):
        # The residual's correlations follow from the Gram matrix, without the residual.
        strength = np.sum(np.abs(correlations - gram[:, :count] @ fitted) ** 2, axis=1)
        strength[support] = -1
        support.append(int(strength.argmax()))
        gram[:, count] = matrix.gram_column(support[-1])
        fitted = np.linalg.solve(gram[support, : count + 1], correlations[support])
    taps[:, support] = fitted.T
    return taps


def noise_variance(matrix: MeasurementMatrix, observations: Complexes) -> float:
    """Estimate the noise in one cell from the median tap, which holds no path."""
    powers = np.abs(matrix.correlate(observations).astype(complex)) ** 2 / matrix.column_energy
    return float(np.median(powers) / np.log(2))
