# SPDX-License-Identifier: GPL-3.0-or-later
"""From one sample rate to another, for recordings and for radios that lack a frame's rate."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from .arrays import Complexes, Reals

_ATTENUATION_DB = 60.0  # of aliases; the ripple in the band is as small
_RATIO_ERROR = 5e-8  # drifts a thousandth of a sample over a burst
_LEAST_TRANSITION = 0.01  # of the lower rate, which bounds the filter's length
_MOST_RATIO = 4096
_PIECE_SAMPLES = 1 << 16


class Resampler:
    """Keeps `bandwidth` around the centre. `up / down` is the new rate over the old. All in Hz."""

    def __init__(self, old_rate: float, new_rate: float, bandwidth: float) -> None:
        from scipy import signal  # slow to import

        exact = Fraction(new_rate) / Fraction(old_rate)
        if not 1 / _MOST_RATIO <= exact <= _MOST_RATIO:
            raise ValueError(
                f"the sample rates {old_rate:.10g} and {new_rate:.10g} Hz are more than "
                f"{_MOST_RATIO} times apart: check them, or filter and decimate first"
            )
        for bits in range(1, 17):
            ratio = exact.limit_denominator(1 << bits)
            if abs(ratio / exact - 1) < _RATIO_ERROR:
                break
        self.up, self.down = ratio.numerator, ratio.denominator
        lower, common = min(old_rate, new_rate), old_rate * self.up
        transition = max(lower - 1.02 * bandwidth, _LEAST_TRANSITION * lower)
        count, beta = signal.kaiserord(_ATTENUATION_DB, 2 * transition / common)
        self.reach = math.ceil(count / 2 / self.up)  # old samples to either side
        taps = signal.firwin(2 * self.reach * self.up + 1, lower / common, window=("kaiser", beta))
        self.taps: Reals = (self.up * taps).astype(np.float32)

    def length(self, samples: int) -> int:
        """Return how many new samples fall within so many old ones."""
        return -(-samples * self.up // self.down)

    def whole(self, samples: Complexes) -> Complexes:
        """Resample (channels, samples) that have silence around them."""
        return np.hstack(list(self.stream([samples])))

    def stream(self, chunks: Iterable[Complexes]) -> Iterator[Complexes]:
        """Resample consecutive (channels, any) arrays. The first sample keeps its time."""
        from scipy import signal

        # Each piece starts where an old and a new sample coincide.
        step = -(-_PIECE_SAMPLES // self.down) * self.down
        delay = 2 * self.reach * self.up
        taps = np.pad(self.taps, (-delay % self.down, 0))
        first = -(-delay // self.down)

        def filtered(padded: Complexes, count: int) -> Complexes:
            parts = np.ascontiguousarray(padded).view(np.float32).reshape(len(padded), -1, 2)
            new = signal.upfirdn(taps, parts, self.up, self.down, axis=1)
            kept = new[:, first : first + self.length(count)]
            return np.ascontiguousarray(kept, np.float32).view(np.complex64)[..., 0]

        held = None
        for chunk in chunks:
            held = np.zeros((len(chunk), self.reach), np.complex64) if held is None else held
            held = np.hstack([held, chunk.astype(np.complex64, copy=False)])
            while held.shape[1] >= step + 2 * self.reach:
                yield filtered(held[:, : step + 2 * self.reach], step)
                held = held[:, step:]
        if held is not None and held.shape[1] > self.reach:
            yield filtered(np.pad(held, ((0, 0), (0, self.reach))), held.shape[1] - self.reach)


def shifted(chunks: Iterable[Complexes], cycles_per_sample: float) -> Iterator[Complexes]:
    """Move consecutive (channels, any) arrays up in frequency."""
    phase, tone = 0.0, np.zeros(0, np.complex64)
    for chunk in chunks:
        count = chunk.shape[1]
        if count > len(tone):
            tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(count)).astype(np.complex64)
        with np.errstate(all="ignore"):
            moved = chunk * (tone[:count] * np.complex64(np.exp(2j * np.pi * phase)))
        yield moved
        phase = (phase + cycles_per_sample * count) % 1
