# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording as a receiver needs it: at the frame's sample rate, and centred on its carrier."""

import itertools
from collections.abc import Iterable, Iterator

from .. import phy
from ..phy.math.arrays import Complexes
from ..phy.math.resampling import Resampler, shifted
from ..phy.sync.bursts import DEFAULT_OFFSET_PPM
from .captures import Capture
from .recording import Recording, same_rate

_PROBED_SAMPLES = 1 << 22  # over all antennas


class Tuned:
    """`shift_hz` moves the samples up. By default it is what the recording's metadata calls for."""

    def __init__(
        self, recording: Recording, frame: phy.Frame, shift_hz: float | None = None
    ) -> None:
        recording.check_frame(frame)
        self._recording, self._frame = recording, frame
        self._rate = recording.sample_rate or frame.sample_rate
        self._resampler = None
        self.samples = recording.samples
        if not same_rate(self._rate, frame.sample_rate):
            self._resampler = Resampler(self._rate, frame.sample_rate, frame.bandwidth)
            self.samples = self._resampler.length(recording.samples)
        self.shift_hz = self._choose_shift() if shift_hz is None else shift_hz

    def chunks(self) -> Iterator[Complexes]:
        """Yield complex64 (antennas, samples) from the start."""
        return self.convert(self._recording.chunks())

    def convert(self, chunks: Iterable[Complexes]) -> Iterator[Complexes]:
        """Tune consecutive arrays of the recording's own samples."""
        if self.shift_hz:
            chunks = shifted(chunks, self.shift_hz / self._rate)
        return self._resampler.stream(chunks) if self._resampler else iter(chunks)

    def captures(self) -> list[Capture]:
        length = self._resampler.length if self._resampler else int
        return [
            Capture(length(start), time_s, None if hertz is None else hertz - self.shift_hz)
            for start, time_s, hertz in self._recording.captures(self._rate)
        ]

    def _choose_shift(self) -> float:
        """Both ends may have been tuned away from the carrier, so the signal has the last word."""
        recording = self._recording
        stated = recording.offset_hz(self._frame)
        if not stated or recording.centre_is_given:
            return stated
        # What gr-otfs records is centred on what it receives.
        choices = (0.0, stated) if recording.frame else (stated, 0.0)
        for self.shift_hz in choices:
            start = itertools.islice(
                recording.chunks(1 << 14), _PROBED_SAMPLES // recording.antennas >> 14
            )
            if first_burst(self._frame, self.convert(start)):
                return self.shift_hz
        return choices[0]


def first_burst(
    frame: phy.Frame, chunks: Iterable[Complexes], max_offset_ppm: float = DEFAULT_OFFSET_PPM
) -> phy.Burst | None:
    """Return the first burst in consecutive (antennas, any) arrays, if there is one."""
    synchroniser = None
    for chunk in chunks:
        synchroniser = synchroniser or phy.Synchroniser(frame, len(chunk), max_offset_ppm)
        if found := synchroniser.push(chunk):
            return found[0]
    return next(iter(synchroniser.finish()), None) if synchroniser else None
