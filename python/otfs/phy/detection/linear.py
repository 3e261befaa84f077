# SPDX-License-Identifier: GPL-3.0-or-later
"""The linear detectors. Their mathematics is in docs/algorithms.md."""

from ... import _kernels
from ..channel.paths import Estimate
from ..interfaces import Detection, Prior
from ..math import checks
from ..math.arrays import Complexes
from ..waveform.frame import Frame


class LinearDetector:
    """Detects all users jointly, with the inter-carrier interference modelled.

    max_iterations: bounds each symbol's conjugate-gradient steps. They stop earlier, once what
    is left is small beside the noise.
    """

    criterion: str

    def __init__(
        self, frame: Frame, antennas: int, max_iterations: int = _kernels.DEFAULT_ITERATIONS
    ) -> None:
        self.max_iterations = checks.whole("max_iterations", max_iterations)
        self._kernel = _kernels.Detector(
            frame, checks.whole("antennas", antennas), self.criterion, self.max_iterations
        )

    def detect(self, cells: Complexes, estimate: Estimate, prior: Prior | None = None) -> Detection:
        """Equalise (antennas, doppler_bins, delay_bins) cells.

        With a prior each symbol is extrinsic: it uses the priors of all the others, and not its
        own. "ls" uses no prior.
        """
        return Detection(*self._kernel.detect(cells, estimate, prior))


class LsDetector(LinearDetector):
    """Least squares, as in the paper."""

    criterion = "ls"


class LmmseDetector(LinearDetector):
    """Linear minimum mean squared error, with the bias removed."""

    criterion = "lmmse"
