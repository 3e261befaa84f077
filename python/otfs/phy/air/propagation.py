# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel between the users and the array, on arrays."""

import math
import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from ... import _kernels
from ..channel.paths import Channel
from ..math import checks
from ..math.arrays import Complexes, complex_array
from ..waveform.frame import Frame

_LEAST_POWER = 1e-3
_REMEDY = "or give the file as Scenario's profile, which does so"


def propagate(
    frame: Frame,
    sent: ArrayLike,
    channels: Sequence[Channel],
    snr_db: float = math.inf,
    seed: int = 0,
    frame_index: int = 0,
) -> Complexes:
    """Send one frame of each user, (users, samples), and return (antennas, samples).

    Delay and Doppler are evaluated exactly, and the users are silent outside the frame. `snr_db`
    is that of a user of unit power, in one cell at one antenna. The noise is the channel block's
    for the same seed and frame index.
    """
    if len(channels) != frame.users:
        raise ValueError(f"channels holds {len(channels)}, but the frame has users = {frame.users}")
    samples = complex_array("sent", sent, (frame.users, frame.samples))
    _warn_of_raw_paths(frame, channels)
    received = _kernels.propagate(frame, channels[0].antennas, samples, channels)
    return add_noise(frame, received, snr_db, seed, frame_index)


def add_noise(
    frame: Frame, samples: ArrayLike, snr_db: float, seed: int = 0, frame_index: int = 0
) -> Complexes:
    """Return samples of any shape with the noise of `propagate` added."""
    noisy: Complexes = _kernels.add_noise(
        frame,
        samples,
        _kernels.noise_variance_at(checks.number("snr_db", snr_db)),
        checks.seed_value("seed", seed),
        checks.seed_value("frame_index", frame_index),
    )
    return noisy


def too_weak(channels: Sequence[Channel]) -> str:
    """Say so if the channels are far below unit power, as a ray tracer's are."""
    power = max((each.path_powers.sum() for each in channels if each.present), default=0)
    if not 0 < power < _LEAST_POWER:
        return ""
    return (
        f"the strongest user's power is {power:.1e}, but snr_db is that of a power of 1: "
        f"scale the gains, {_REMEDY}"
    )


def _warn_of_raw_paths(frame: Frame, channels: Sequence[Channel]) -> None:
    """A ray tracer's gains and delays would give a BER of 0.5."""
    present = [each for each in channels if isinstance(each, Channel) and each.gains.any()]
    if weak := too_weak(present):
        warnings.warn(weak, stacklevel=3)
    guard_s = frame.guard_delay * frame.delay_bin_s
    if any(each.delay_s[each.gains.any(axis=1)].min() > guard_s for each in present):
        warnings.warn(
            f"a user's first path comes after the delay guard of {guard_s:.3g} s: "
            f"subtract its delay, {_REMEDY}",
            stacklevel=3,
        )
