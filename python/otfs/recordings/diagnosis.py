# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a recording gave no packet. Each guess is tried, and is named only if a burst then shows."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import phy
from ..phy.math.arrays import Complexes
from .recording import Recording
from .tuning import Tuned, first_burst

_DATATYPES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "ci16_be", "cf32_be")
_RATES = (6e6, 7e6, 200e6 / 26, 8e6, 10e6, 12e6, 12.5e6, 15.36e6, 16e6, 20e6, 25e6, 30.72e6)
_SEARCHED_SAMPLES = 1 << 24  # over all antennas
_CLIPPED_SHARE = 0.01
_WIDE_PPM = 150.0
_BINS = 256


def diagnose(recording: Recording, frame: phy.Frame, found_frames: bool) -> Iterator[str]:
    """Yield what is wrong with the recording, and the flag that mends it."""
    cause = None if found_frames else _misreading(recording, frame)
    if cause:
        yield f"{recording.name} {cause}"
    elif (share := _clipped_share(_loudest(recording, frame))) > _CLIPPED_SHARE:
        yield (
            f"{recording.name} is clipped, in {share:.0%} of its values: "
            "lower the gain, and record again"
        )


def _misreading(recording: Recording, frame: phy.Frame) -> str | None:
    samples, tuned = _loudest(recording, frame), Tuned(recording, frame)
    swap = "leave out --swap-iq" if recording.swap_iq else "give --swap-iq"
    if first_burst(frame, tuned.convert([samples.conj()])):
        return f"has I and Q swapped, which inverts its spectrum: {swap}"
    for swapped, each in ((False, samples), (True, samples.conj())):
        guess = -_centre_of(each, frame, recording.sample_rate or frame.sample_rate)
        burst = first_burst(frame, Tuned(recording, frame, guess).convert([each]), _WIDE_PPM)
        if burst:
            away = burst.frequency_offset_hz - guess
            return (
                f"holds the signal {abs(away) / 1e3:.0f} kHz {'above' if away > 0 else 'below'} "
                f"its centre: give --centre-frequency {frame.carrier_frequency - away:.0f}"
            ) + f". It also has I and Q swapped: {swap}" * swapped
    for name, value in _other_readings(recording):
        try:
            other = recording.reopened(**{name: value})
            if first_burst(frame, Tuned(other, frame, 0).convert([_loudest(other, frame)])):
                what = {"datatype": "sample type", "antennas": "channel count"}.get(
                    name, "sample rate"
                )
                shown = value if isinstance(value, str) else f"{value:.10g}"
                return f"was read with the wrong {what}: give --{name.replace('_', '-')} {shown}"
        except ValueError:
            continue  # the file cannot be read that way
    return None


def _other_readings(recording: Recording) -> Iterator[tuple[str, Any]]:
    if recording.is_raw:
        yield from (("datatype", name) for name in _DATATYPES)
        yield from (("antennas", count) for count in (1, 2, 4, 8))
    if recording.sample_rate is None:
        yield from (("sample_rate", rate) for rate in _RATES)


def _loudest(recording: Recording, frame: phy.Frame) -> Complexes:
    """Return a stretch that would hold a whole burst, from the loudest part of the start."""
    ratio = (recording.sample_rate or frame.sample_rate) / frame.sample_rate
    size = min(int(2.5 * ratio * phy.burst_samples(frame)), _SEARCHED_SAMPLES // recording.antennas)
    chunks = itertools.islice(
        recording.chunks(size), _SEARCHED_SAMPLES // recording.antennas // size + 1
    )
    best, most = np.zeros((recording.antennas, 0), np.complex64), -1.0
    before: list[Complexes] = []
    for chunk in chunks:
        with np.errstate(all="ignore"):
            clean = np.where(abs(chunk) < 1e12, chunk, np.complex64(0))
        if (power := float(np.sum(abs(clean) ** 2, dtype=float))) > 1.5 * most:
            best, most = np.hstack([*before, clean]), power
        before = [clean]
    return best


def _centre_of(samples: Complexes, frame: phy.Frame, rate: float) -> float:
    """Return the middle, in Hz, of the frame's bandwidth that holds the most power."""
    pieces = samples[:, : samples.shape[1] // _BINS * _BINS].reshape(-1, _BINS)
    power = np.sum(abs(np.fft.fft(pieces.astype(complex))) ** 2, axis=0)
    hertz = np.fft.fftfreq(_BINS, 1 / rate)
    window = np.fft.fft(abs(hertz) < frame.bandwidth / 2)
    return float(hertz[np.argmax(np.fft.ifft(np.fft.fft(np.sqrt(power)) * window).real)])


def _clipped_share(samples: Complexes) -> float:
    sizes = abs(np.ascontiguousarray(samples).view(np.float32))
    return float(np.mean(sizes > 0.99 * sizes.max())) if sizes.any() else 0.0
