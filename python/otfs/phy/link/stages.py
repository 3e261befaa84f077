# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's estimator and detector, and whether the C++ loop can take their place."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..detection.linear import LmmseDetector, LsDetector
from ..estimation.newton import NewtonEstimator
from ..interfaces import Detector, Estimator
from ..waveform.frame import Frame
from .plugins import Choice, make_detector, make_estimator, takes_auto_passes


@dataclass(frozen=True)
class Stages:
    """What one thread needs. The C++ loop reads its settings from the built-in classes."""

    estimator: Estimator
    detector: Detector
    code: str | None
    sounding: bool = False

    @property
    def built_in(self) -> bool:
        linear = type(self.detector) in (LsDetector, LmmseDetector)
        return linear and type(self.estimator) is NewtonEstimator


@dataclass(frozen=True)
class Recipe:
    """A receiver's settings. With a code, `newton` has passes = "auto" by default."""

    frame: Frame
    antennas: int
    estimator: Choice
    detector: Choice
    options: Mapping[str, Any] = field(default_factory=dict)
    detector_options: Mapping[str, Any] | None = None
    code: str | None = None
    sounding: bool = False  # whether packets that have arrived improve the estimate once more

    def make_estimator(self) -> Estimator:
        options = dict(self.options)
        if self.code and options.get("passes") is None and takes_auto_passes(self.estimator):
            options["passes"] = "auto"
        return make_estimator(self.estimator, self.frame, self.antennas, **options)

    def make_detector(self) -> Detector:
        options = self.detector_options or {}
        return make_detector(self.detector, self.frame, self.antennas, **options)

    def make(self) -> Stages:
        return Stages(self.make_estimator(), self.make_detector(), self.code, self.sounding)
