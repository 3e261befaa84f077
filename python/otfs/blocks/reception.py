# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator and detector blocks. C++ kernels run without the interpreter's lock."""

import functools
from collections.abc import Callable
from typing import Any

from .. import _blocks, phy
from ..phy.detection.linear import LmmseDetector, LsDetector
from ..phy.estimation.newton import NewtonEstimator
from ..phy.link.plugins import Choice
from ..phy.math import checks
from ..phy.math.arrays import Complexes, usable

KNOWLEDGE = ("estimated", "true")


class estimator(_blocks.estimator):
    """Estimates each frame's channels from the demodulator's cells, one input an antenna.

    The one output, for the detector's last input, has one float a frame: the noise variance,
    whose tag "otfs_channel" holds the estimate. Message port "channels" repeats the estimate.
    `estimate_from_pmt` reads both.

    estimator: a built-in name, a class, or "file.py:Class".
    threads: how many frames are worked on at once, each by its own instance of the class.
    options: go to the class, such as array="ula", passes=2 or paths=5.
    """

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        estimator: Choice = "newton",
        threads: int = 1,
        **options: Any,
    ) -> None:
        antennas = checks.whole("antennas", antennas)
        build = functools.partial(phy.make_estimator, estimator, frame, antennas, **options)
        first = build()
        native = type(first) is NewtonEstimator
        worker = first if native else _workers(functools.partial(_estimate, frame), first, build)
        super().__init__(frame, antennas, worker, native, checks.whole("threads", threads))


class detector(_blocks.detector):
    """Turns the demodulator's cells, one input an antenna, into each user's data symbols.

    Each output has its symbols' variance in the tag "otfs_noise_variance".

    detector: a built-in name, a class, or "file.py:Class".
    channel: "estimated" takes the estimator's output on one more input, the last. "true" takes
    the channel block's tag instead, for the perfect-CSI curve.
    threads: how many frames are worked on at once, each by its own instance of the class.
    options: go to the class, such as max_iterations=10.
    """

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        detector: Choice = "lmmse",
        channel: str = "estimated",
        threads: int = 1,
        **options: Any,
    ) -> None:
        antennas = checks.whole("antennas", antennas)
        true = checks.choice("channel", channel, KNOWLEDGE) == "true"
        build = functools.partial(phy.make_detector, detector, frame, antennas, **options)
        first = build()
        native = type(first) in (LsDetector, LmmseDetector)
        worker = first if native else _workers(_detect, first, build)
        super().__init__(frame, antennas, worker, native, true, checks.whole("threads", threads))


def _workers(
    work: Callable[..., Any], first: Any, build: Callable[[], Any]
) -> Callable[[], Callable[..., Any]]:
    """Return what makes each thread's function. The first takes the instance that exists."""
    spare = [first]
    return lambda: functools.partial(work, spare.pop() if spare else build())


def _estimate(frame: phy.Frame, instance: phy.Estimator, cells: Complexes) -> phy.Estimate:
    return instance.estimate(cells) if usable(cells) else phy.Estimate.invalid(frame, len(cells))


def _detect(instance: phy.Detector, cells: Complexes, estimate: phy.Estimate) -> phy.Detection:
    if not usable(cells):
        raise ValueError("the frame holds only zeros, or NaN or infinity")
    return instance.detect(cells, estimate)
