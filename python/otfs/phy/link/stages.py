# SPDX-License-Identifier: GPL-3.0-or-later
"""From a receiver's settings to the stages that each of its threads runs."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..detection.linear import LinearDetector, LmmseDetector, LsDetector
from ..estimation.newton import NewtonEstimator, checked_passes
from ..math import checks
from ..waveform.frame import Frame
from .own import OwnDetector, OwnEstimator
from .plugins import ESTIMATORS, Choice, find_class, make_detector, make_estimator


@dataclass(frozen=True)
class Stages:
    """One thread's part of a receiver. The built-in classes only give the loop their settings."""

    frame: Frame
    antennas: int
    estimator: NewtonEstimator | OwnEstimator | None
    detector: LinearDetector | OwnDetector | None
    passes: int | str
    code: str | None
    sounding: bool
    track: bool


@dataclass(frozen=True)
class Recipe:
    """A receiver's settings. A stage that is None is one that the caller never runs."""

    frame: Frame
    antennas: int
    estimator: Choice | None
    detector: Choice | None
    options: Mapping[str, Any] = field(default_factory=dict)
    detector_options: Mapping[str, Any] | None = None
    code: str | None = None
    sounding: bool = False  # whether packets that have arrived improve the estimate once more
    track: bool = False  # whether frames follow each other, so that statistics carry over

    def require_pilots(self) -> None:
        """Refuse what would fail on every frame, for a caller that always runs the estimator."""
        if self.frame.pilot == "none" and str(self.estimator).strip().lower() in ESTIMATORS:
            raise ValueError(
                f"pilot = none gives {self.estimator} nothing to estimate from: use another pilot, "
                "the true channel, or an estimator of your own"
            )

    def for_threads(self) -> tuple[Stages, Callable[[], Stages]]:
        """Return the first thread's stages, and a function that gives those and then new ones."""
        first = self._make()
        if self.code == "auto" and str(self.detector).strip().lower() in ("mp", "mrc"):
            raise ValueError(
                f"detector = {self.detector} decides on the frame's own modulation, so it cannot "
                "follow code = auto: use lmmse, or name a code"
            )
        if self.detector is not None and self.frame.users > self.antennas:
            warnings.warn(
                f"users = {self.frame.users} is more than antennas = {self.antennas}, so the array "
                "cannot separate them alone: expect errors, except with a code of low rate",
                stacklevel=3,
            )
        return first, itertools.chain([first], iter(self._make, None)).__next__

    def _make(self) -> Stages:
        frame, antennas = self.frame, self.antennas
        passes, options = self._split_passes()
        estimator: Any = None
        detector: Any = None
        if self.estimator is not None:
            estimator = make_estimator(self.estimator, frame, antennas, **options)
            if type(estimator) is not NewtonEstimator:
                estimator = OwnEstimator(estimator, frame, antennas)
        if self.detector is not None:
            detector = make_detector(self.detector, frame, antennas, **self.detector_options or {})
            if type(detector) not in (LsDetector, LmmseDetector):
                detector = OwnDetector(detector, frame, antennas)
        sounding = checks.flag("sounding", self.sounding)
        track = checks.flag("track", self.track)
        return Stages(frame, antennas, estimator, detector, passes, self.code, sounding, track)

    def _split_passes(self) -> tuple[int | str, dict[str, Any]]:
        """Return the receiver's passes, and the estimator's options.

        A class that has a `passes` of its own gets that option too. One among `estimator_options`
        is then for the class alone, and so is a value that no receiver takes.
        """
        options = dict(self.options)
        nested = dict(options.pop("estimator_options", None) or {})
        default = "auto" if self.code else 1
        passes = options.pop("passes", None)
        if not self._class_takes_passes():
            passes = nested.pop("passes", passes)
            return checked_passes(default if passes is None else passes), {**options, **nested}
        options = {**options, "passes": passes, **nested}
        try:
            return checked_passes(passes), options
        except ValueError:
            return default, options

    def _class_takes_passes(self) -> bool:
        if self.estimator is None:
            return False
        factory = find_class("estimator", self.estimator, ESTIMATORS)
        if inspect.isclass(factory) and issubclass(factory, NewtonEstimator):
            return False
        parameters = inspect.signature(factory).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        return "passes" in parameters or (takes_any and not hasattr(factory, "refine"))
