# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator and detector blocks. C++ kernels run without the interpreter's lock."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _blocks, phy
from ..phy.detection.linear import LmmseDetector, LsDetector
from ..phy.estimation.newton import NewtonEstimator
from ..phy.link.plugins import Choice
from ..phy.link.stages import Recipe
from ..phy.math import checks
from ..phy.math.arrays import Complexes, usable
from .ports import connect_ports

KNOWLEDGE = ("estimated", "true")


class estimator(_blocks.estimator):
    """Estimates each frame's channels from the demodulator's cells, one input an antenna.

    The one output, for the detector's last input, has one float a frame: the noise variance,
    whose tag "otfs_channel" holds the estimate. Message port "channels" repeats the estimate.
    `estimate_from_pmt` reads both.

    estimator: a built-in name, a class, or "file.py:Class".
    threads: how many frames are worked on at once, each by its own instance of the class.
    options: go to the class, such as array="ula", passes="auto" or paths=5.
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


class Detecting(NamedTuple):
    """The blocks between the cells and the symbols, once they are wired."""

    stages: list[Any]  # the first has port "channels", and the last the outputs

    def last_fault(self) -> str:
        return next(filter(None, (stage.last_fault() for stage in self.stages)), "")


def connect_detection(
    graph: Any, cells: Any, recipe: Recipe, threads: int, channel: str = "estimated"
) -> Detecting:
    """Put an estimator and a detector behind the block that gives the cells."""
    true = channel == "true"
    frame, antennas, stages = recipe.frame, recipe.antennas, recipe.make()
    # With one pass and no code, two blocks give the same result, and can use two cores.
    one_way = recipe.code is None and getattr(stages.estimator, "passes", 1) == 1
    if stages.built_in and not one_way:
        threads = checks.whole("threads", threads)
        loop = _blocks.receiver_loop(frame, antennas, stages, threads, true)
        connect_ports(graph, cells, loop, antennas)
        return Detecting([loop])
    detecting = detector(
        frame, antennas, _first(stages.detector, recipe.make_detector), channel, threads
    )
    connect_ports(graph, cells, detecting, antennas)
    if true:
        return Detecting([detecting])
    estimating = estimator(
        frame, antennas, _first(stages.estimator, recipe.make_estimator), threads
    )
    connect_ports(graph, cells, estimating, antennas)
    graph.connect(estimating, (detecting, antennas))
    return Detecting([estimating, detecting])


def _first(instance: Any, build: Callable[[], Any]) -> Callable[..., Any]:
    """Return a factory that gives the instance that exists, and after it new ones."""
    spare = [instance]
    return lambda *_: spare.pop() if spare else build()


def _workers(
    work: Callable[..., Any], first: Any, build: Callable[[], Any]
) -> Callable[[], Callable[..., Any]]:
    """Return what makes each thread's function."""
    instances = _first(first, build)
    return lambda: functools.partial(work, instances())


def _estimate(frame: phy.Frame, instance: phy.Estimator, cells: Complexes) -> phy.Estimate:
    return instance.estimate(cells) if usable(cells) else phy.Estimate.invalid(frame, len(cells))


def _detect(instance: phy.Detector, cells: Complexes, estimate: phy.Estimate) -> phy.Detection:
    if not usable(cells):
        raise ValueError("the frame holds only zeros, or NaN or infinity")
    return instance.detect(cells, estimate)
