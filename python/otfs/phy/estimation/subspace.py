# SPDX-License-Identifier: GPL-3.0-or-later
"""Algorithms 1 and 2 of the paper, with its errata applied (docs/air-interface.md lists them).

Ruizhe Wang, Hong Ren, Cunhua Pan, Ruisong Weng and Jiangzhou Wang, "A Cyclic Shift Embedded
Pilot based Channel Estimation for Multi-User MIMO-OTFS systems with fractional delay and Doppler".
"""

from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..channel.paths import Channel, Estimate, steering
from ..math import checks
from ..math.arrays import Complexes, Reals, complex_array
from ..waveform.frame import Frame
from .core import Core, delay_kernel, doppler_kernel
from .somp import MeasurementMatrix, noise_variance, somp


class PathFit(NamedTuple):
    delay: float  # bins
    doppler: float  # bins
    amplitude: complex


class SubspaceEstimator:
    """Algorithm 1 for a conventional pilot, and Algorithm 2 for CSEP.

    paths: how many each user has. It must be known, and be less than `antennas`.
    element_spacing: of the ULA, in wavelengths. The array must be calibrated.
    taps_per_path: the size of SOMP's support, for each path.
    """

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        paths: int = 5,
        array: str = "ula",
        element_spacing: float = 0.5,
        taps_per_path: int = 12,
    ) -> None:
        self.paths = checks.whole("paths", paths, 1)
        if self.paths >= antennas:
            fewer = f"use paths = 1 to {antennas - 1}, " if antennas > 1 else "use "
            raise ValueError(
                f"paths = {paths} is too many for antennas = {antennas}: the subspace estimator "
                f"needs more antennas than paths, so {fewer}more antennas, or the newton estimator"
            )
        checks.choice("array", array, ["ula"])
        self.frame = frame
        self.antennas = antennas
        self.element_spacing = checks.number("element_spacing", element_spacing, 0.01, 100)
        self.taps_per_path = checks.whole("taps_per_path", taps_per_path, 1, 64)
        self._modem = _kernels.Modem(frame)
        self._matrices = [MeasurementMatrix(Core(frame, user)) for user in range(frame.users)]

    def estimate(self, cells: Complexes) -> Estimate:
        """Estimate from one frame's cells, (antennas, doppler_bins, delay_bins)."""
        cells = complex_array("cells", cells, (self.antennas, *self.frame.shape))
        grid = self._modem.cells_to_grid(cells)
        algorithm = self._algorithm_2 if self.frame.pilot == "csep" else self._algorithm_1
        channels, noise = [], []
        for matrix in self._matrices:
            received = matrix.core.cut(grid)
            channels.append(self._channel(*algorithm(matrix, received)))
            noise.append(noise_variance(matrix, received))
        return Estimate(channels, min(noise))

    def _algorithm_1(
        self, coarse: MeasurementMatrix, received: Complexes
    ) -> tuple[Reals, list[PathFit]]:
        """Separate the paths by angle first, then find each one's taps."""
        snapshots = received.reshape(self.antennas, -1).astype(complex)
        angles = self._angles(snapshots)
        fits = []
        for projected in self._project(angles, snapshots):
            observation = projected.reshape(1, *received.shape[1:]).astype(np.complex64)
            first = self._fit_path(coarse, somp(coarse, observation, self.taps_per_path)[0])
            updated = _with_phase_of(coarse, [first])
            fits.append(self._fit_path(updated, somp(updated, observation, self.taps_per_path)[0]))
        return angles, fits

    def _algorithm_2(
        self, coarse: MeasurementMatrix, received: Complexes
    ) -> tuple[Reals, list[PathFit]]:
        """Find the user's taps first, which rejects the other users, then separate the paths."""

        def one_pass(matrix: MeasurementMatrix) -> tuple[Reals, list[PathFit]]:
            taps = somp(matrix, received, self.paths * self.taps_per_path)
            angles = self._angles(taps)
            return angles, [self._fit_path(matrix, row) for row in self._project(angles, taps)]

        _, first = one_pass(coarse)
        return one_pass(_with_phase_of(coarse, first))

    def _angles(self, snapshots: Complexes) -> Reals:
        """ESPRIT: shifting the array by one antenna rotates the signal subspace, path by path."""
        _, eigenvectors = np.linalg.eigh(snapshots @ snapshots.conj().T)
        signal = eigenvectors[:, -self.paths :]
        rotations = np.linalg.eigvals(np.linalg.pinv(signal[:-1]) @ signal[1:])
        cosines = np.angle(rotations) / (2 * np.pi * self.element_spacing)
        return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))

    def _project(self, angles: Reals, snapshots: Complexes) -> Complexes:
        """Turn (antennas, n) into (paths, n), each path with the others nulled."""
        directions = steering(self.antennas, angles, self.element_spacing).T
        return np.asarray(np.linalg.pinv(directions, 1e-6) @ snapshots)

    def _fit_path(self, matrix: MeasurementMatrix, taps: Complexes) -> PathFit:
        """Read one path off its strongest tap and that tap's stronger neighbours."""
        peak = int(np.abs(taps).argmax())
        magnitudes = np.abs(taps).reshape(matrix.shape)
        row, column = divmod(peak, matrix.shape[1])
        doppler_fraction = _fraction(magnitudes[:, column], row)
        delay_fraction = _fraction(magnitudes[row], column)
        spread = doppler_kernel(self.frame, -doppler_fraction) * delay_kernel(
            self.frame, -delay_fraction
        )
        return PathFit(
            matrix.delays[peak] + delay_fraction,
            matrix.dopplers[peak] + doppler_fraction,
            complex(taps[peak] / spread),
        )

    def _channel(self, angles: Reals, fits: list[PathFit]) -> Channel:
        return Channel.from_plane_waves(
            self.frame,
            self.antennas,
            [fit.delay * self.frame.delay_bin_s for fit in fits],
            [fit.doppler * self.frame.doppler_bin_hz for fit in fits],
            [fit.amplitude for fit in fits],
            angles,
            self.element_spacing,
        )


def _with_phase_of(matrix: MeasurementMatrix, fits: list[PathFit]) -> MeasurementMatrix:
    return matrix.with_phase_of(
        np.array([fit.delay for fit in fits]), np.array([fit.doppler for fit in fits])
    )


def _fraction(magnitudes: Reals, peak: int) -> float:
    """A sinc's two highest taps give its offset, which points toward the stronger neighbour."""
    before, middle, after = np.pad(magnitudes, 1)[peak : peak + 3]
    neighbour = after if after >= before else -before
    return float(neighbour / (middle + abs(neighbour))) if middle else 0.0
