# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts: a preamble before each frame, and finding them in streams. See docs/link.md."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Complexes, complex_array
from ..waveform.frame import Frame
from .front_end import FrontEnd

DEFAULT_OFFSET_PPM: float = _kernels.DEFAULT_OFFSET_PPM


def burst_samples(frame: Frame) -> int:
    """Return the samples of a preamble and a frame."""
    return int(_kernels.burst_samples(frame))


def burst(frame: Frame, user: int, samples: ArrayLike) -> Complexes:
    """Return complex64 (burst_samples,): the user's preamble, then a frame's (samples,)."""
    preamble = _kernels.preamble(frame, checks.whole("user", user))
    return np.concatenate([preamble, complex_array("samples", samples, (frame.samples,))])


@dataclass(frozen=True)
class Arrival:
    """What the preamble shows of one user."""

    delay_s: float  #: of its first path, after the burst's sample_index
    frequency_offset_hz: float  #: including the burst's common offset
    snr_db: float  #: in one cell, at one antenna
    within_guards: bool
    centre_s: float = 0.0  #: halfway between its first and last path, after sample_index
    power_db: float = 0.0  #: in one cell, at one antenna, against a sample of 1


@dataclass(frozen=True, eq=False)
class Burst:
    """One burst that was found."""

    sample_index: int  #: where the earliest user's preamble begins
    frequency_offset_hz: float  #: what was removed for all users
    late_s: float  #: if it begins during other users' burst, by how much; else 0
    users: tuple[Arrival | None, ...]  #: None for a user that was not heard
    cells: Complexes  #: (antennas, doppler_bins, delay_bins), for an estimator and a detector
    origin_s: float = 0.0  #: what the delays of an estimate count from, after sample_index
    front_end: FrontEnd = field(default_factory=FrontEnd)  #: with the weights that `cells` hold


class Synchroniser:
    """Finds bursts in an array's streams, and removes common oscillator errors.

    It first removes DC, carriers and neighbours, aligns late antennas and weights unequal chains.

    max_offset_ppm: the largest carrier offset that is sought.
    correct_clock: take the sample clock to be off by as much as the carrier, as it is when one
    reference drives both. Turn it off behind a frequency converter with its own oscillator.
    track: expects each burst right behind the last, which spares the search while they keep coming.
    It also holds their origin of delay and Doppler still, as a receiver with `track` needs.
    """

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        max_offset_ppm: float = DEFAULT_OFFSET_PPM,
        correct_clock: bool = True,
        track: bool = False,
    ) -> None:
        self._kernel = _kernels.Synchroniser(
            frame, *sync_arguments(antennas, max_offset_ppm, correct_clock, track)
        )

    def push(self, samples: ArrayLike) -> list[Burst]:
        """Take the streams' next (antennas, any) samples, and return the bursts that they end."""
        return cast(list[Burst], self._kernel.push(samples))

    def finish(self) -> list[Burst]:
        """End the streams, and return any burst that reaches their last samples."""
        return cast(list[Burst], self._kernel.finish())

    @property
    def bad_samples(self) -> int:
        """How many samples were NaN, infinite or absurdly large, and were taken as zero."""
        return int(self._kernel.bad_samples())


def sync_arguments(
    antennas: int, max_offset_ppm: float, correct_clock: bool, track: bool = False
) -> tuple[int, float, bool, bool]:
    """Return the checked settings that the kernel and its block both take."""
    return (
        checks.whole("antennas", antennas),
        checks.number("max_offset_ppm", max_offset_ppm),
        checks.flag("correct_clock", correct_clock),
        checks.flag("track", track),
    )
