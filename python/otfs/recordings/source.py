# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that replays a recording."""

import collections
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import _kernels, phy
from ..blocks.lifetime import KeptBlock
from ..phy.math.arrays import Complexes
from .captures import Capture, split_time
from .recording import Paths, Recording
from .tuning import Tuned

_log = logging.getLogger(__name__)
_BUFFER_SAMPLES = 1 << 19  # over all antennas


class recording_source(KeptBlock):
    """Replays a recording once, as fast as it is taken: one complex stream an antenna.

    The first sample, and the first after each overflow or retune, carries rx_time, rx_rate and
    rx_freq on every output, as from a USRP. With no known sample rate there are no tags.

    path, antennas, datatype: as for recordings.Recording. Warnings are logged. `path` may also be
    an open Recording, whose warnings are then left to the caller.
    frame: if given, the samples are brought to its sample rate, and centred on its carrier.
    """

    def __init__(
        self,
        path: Paths | Recording,
        antennas: int | None = None,
        datatype: str | None = None,
        frame: phy.Frame | None = None,
    ) -> None:
        recording = path if isinstance(path, Recording) else Recording(path, antennas, datatype)
        tuned = Tuned(recording, frame) if frame is not None else None
        rate = frame.sample_rate if frame is not None else recording.sample_rate
        captures = tuned.captures() if tuned else recording.captures(rate) if rate else []
        super().__init__("recording_source", None, [np.complex64] * recording.antennas)
        for port in range(recording.antennas):  # the form for all ports prints a line
            self.set_min_output_buffer(port, max(_BUFFER_SAMPLES // recording.antennas, 1 << 14))
        self.recording = recording
        self.antennas = recording.antennas
        self.position = 0  # samples sent so far
        self._rate = rate
        self._captures = collections.deque(captures)
        self.samples = (tuned or recording).samples  # that it will send
        self._chunks = (tuned or recording).chunks()
        self._pending: Complexes = np.zeros((self.antennas, 0), np.complex64)
        self._logged = None if recording is path else 0
        self._log_warnings()

    def work(self, input_items: Any, output_items: Sequence[Complexes]) -> int:
        count = 0
        while count < len(output_items[0]) and (taken := self._copy(output_items, count)):
            count += taken
        if not count:
            self._log_warnings()
            return -1
        while self._captures and self._captures[0].start < self.position + count:
            self._tag(self._captures.popleft())
        self.position += count
        return count

    def _copy(self, outputs: Sequence[Complexes], first: int) -> int:
        """Write what fits of one chunk, from item `first` on, and return how much that is."""
        if not self._pending.size:
            self._pending = next(self._chunks, self._pending)
        count = min(len(outputs[0]) - first, self._pending.shape[1])
        _kernels.copy_rows(self._pending[:, :count], list(outputs), first)
        self._pending = self._pending[:, count:]
        return count

    def _tag(self, capture: Capture) -> None:
        whole, fraction = split_time(capture.time_s)
        tags = {
            "rx_time": pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction)),
            "rx_rate": pmt.from_double(self._rate),
        }
        if capture.frequency_hz is not None:
            tags["rx_freq"] = pmt.from_double(capture.frequency_hz)
        offset = self.nitems_written(0) + capture.start - self.position
        for port in range(self.antennas):
            for key, value in tags.items():
                self.add_item_tag(port, offset, pmt.intern(key), value)

    def _log_warnings(self) -> None:
        if self._logged is not None:
            for warning in self.recording.warnings[self._logged :]:
                _log.warning("recording_source: %s", warning)
            self._logged = len(self.recording.warnings)
