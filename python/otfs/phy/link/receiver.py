# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's receiver, on arrays."""

import collections
import functools
import queue
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _kernels
from ..channel.paths import Channel, Estimate
from ..detection.linear import LinearDetector
from ..estimation.newton import NewtonEstimator
from ..math import checks
from ..math.arrays import Bits, Complexes, Reals, complex_array, usable
from ..waveform.frame import Frame
from ..waveform.symbols import hard_bits, soft_bits
from .interfaces import Detection
from .plugins import Choice, make_detector, make_estimator


@dataclass(frozen=True, eq=False)
class Reception:
    """One received frame. An absent user has zeros, an infinite variance and no paths."""

    frame: Frame
    bits: Bits  # (users, bits_per_user)
    symbols: Complexes  # (users, data_cells), equalised and unbiased
    noise_variances: Reals  # (users,), of those symbols
    channels: Sequence[Channel]  # one for each user
    noise_variance: float  # as estimated, in one cell at one antenna
    valid: bool  # False if the frame held only zeros, or NaN or infinity

    @property
    def present(self) -> NDArray[np.bool_]:
        """Whether each user was heard: (users,)."""
        return np.array([channel.present for channel in self.channels])

    @functools.cached_property
    def soft_bits(self) -> Reals:
        """The ratios log(P(1) / P(0)): (users, bits_per_user)."""
        users = zip(self.symbols, self.noise_variances, strict=True)
        return np.stack([soft_bits(self.frame, *user) for user in users])


class Receiver:
    """Demodulates, estimates, detects and decides, from samples and settings alone.

    estimator, detector: a built-in name, a class, or "file.py:Class". docs/receivers.md says
    which to choose.
    threads: how many frames `receive_many` works on at once.
    options: go to the estimator, such as array="ula", passes=2 or paths=5.
    """

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        estimator: Choice = "newton",
        detector: Choice = "lmmse",
        *,
        threads: int = 1,
        detector_options: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self.frame = frame
        self.antennas = checks.whole("antennas", antennas)
        self.threads = checks.whole("threads", threads, 1, _kernels.MAX_THREADS)
        self._idle: queue.SimpleQueue[_Chain] = queue.SimpleQueue()
        for _ in range(self.threads):
            self._idle.put(
                _Chain(frame, self.antennas, estimator, options, detector, detector_options or {})
            )

    def receive(self, received: ArrayLike) -> Reception:
        """Receive one frame of samples, (antennas, samples)."""
        return self._run(received, None)

    def receive_with_true_channel(
        self, received: ArrayLike, channels: Sequence[Channel], noise_variance: float = 0.0
    ) -> Reception:
        """Detect with perfect channel knowledge in place of the estimator's."""
        return self._run(received, Estimate(channels, noise_variance))

    def receive_many(self, frames: Iterable[ArrayLike]) -> Iterator[Reception]:
        """Receive frames on `threads` threads, in order and with the results of `receive`."""
        pending: collections.deque[Future[Reception]] = collections.deque()
        stored = isinstance(frames, list | tuple | np.ndarray)  # a reader may refill one buffer
        with ThreadPoolExecutor(self.threads) as pool:
            for received in frames:
                pending.append(
                    pool.submit(self.receive, received if stored else np.array(received))
                )
                if len(pending) > 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _run(self, received: ArrayLike, truth: Estimate | None) -> Reception:
        samples = complex_array("received", received, (self.antennas, self.frame.samples))
        chain = self._idle.get()
        try:
            return chain.run(samples, truth)
        finally:
            self._idle.put(chain)


class _Chain:
    """The kernels of one thread."""

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        estimator: Choice,
        estimator_options: Mapping[str, Any],
        detector: Choice,
        detector_options: Mapping[str, Any],
    ) -> None:
        self.frame = frame
        self.modem = _kernels.Modem(frame)
        self.estimator = make_estimator(estimator, frame, antennas, **estimator_options)
        self.detector = make_detector(detector, frame, antennas, **detector_options)

    def run(self, samples: Complexes, estimate: Estimate | None) -> Reception:
        frame = self.frame
        cells = self.modem.samples_to_cells(samples)
        # The C++ estimator checks its frame itself; any other is spared the bad ones.
        checks_itself = estimate is None and type(self.estimator) is NewtonEstimator
        if not checks_itself and not usable(cells):
            estimate = Estimate.invalid(frame, len(cells))
        elif estimate is None:
            estimate = self.estimator.estimate(cells)
        if not isinstance(estimate, Estimate):
            raise TypeError(f"estimate() must return a phy.Estimate, not {type(estimate).__name__}")

        shape = (frame.users, frame.data_cells)
        if estimate.valid or isinstance(self.detector, LinearDetector):
            detection = self.detector.detect(cells, estimate)
        else:
            detection = Detection(np.zeros(shape, np.complex64), np.full(frame.users, np.inf))
        symbols = complex_array("the detector's symbols", detection.symbols, shape)
        return Reception(
            frame,
            np.stack([hard_bits(frame, user) for user in symbols]),
            symbols,
            np.asarray(detection.noise_variances, float),
            estimate.channels,
            estimate.noise_variance,
            estimate.valid,
        )
