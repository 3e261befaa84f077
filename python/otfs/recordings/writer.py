# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a recording that can be read at every moment, whenever the process ends."""

import os
import time
from collections.abc import Sequence
from fractions import Fraction
from io import FileIO

import numpy as np

from .. import phy
from ..files import check_writable, replacing
from ..phy.coding.packets import RECEIVER_CODES
from ..phy.math import checks
from ..phy.math.arrays import Complexes
from .captures import CaptureLog
from .datatypes import WRITABLE, Datatype
from .locate import output_paths
from .metadata import metadata_text
from .recording import MAX_ANTENNAS

# The metadata is saved at each new capture until there are this many. After that a storm of
# overflows would feed on itself, so saving takes at most a share of the time.
_PROMPT_CAPTURES = 64
_SAVING_SHARE = 0.02


class Writer:
    """Appends samples to a SigMF pair. An older pair stays until the first samples come."""

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        path: str | os.PathLike[str],
        datatype: str,
        code: str | None,
    ) -> None:
        if not isinstance(frame, phy.Frame):
            raise ValueError(f'frame = {frame!r} is no frame: use phy.Frame.load("testbed")')
        self.antennas = checks.whole("antennas", antennas, 1, MAX_ANTENNAS)
        self.samples = 0
        self.clipped = 0
        self._datatype = Datatype(checks.choice("datatype", datatype, WRITABLE))
        self._row_bytes = self.antennas * self._datatype.sample_bytes
        self.meta_path, self.data_path = (each.absolute() for each in output_paths(path))
        check_writable(self.meta_path)
        check_writable(self.data_path)
        self._frame = frame
        self._code = code and checks.choice("code", code, RECEIVER_CODES)
        self._log = CaptureLog(frame.sample_rate, frame.carrier_frequency)
        self._file: FileIO | None = None
        self._unsaved = False
        self._next_save = 0.0

    def mark(self, start: int, time_s: Fraction | None, frequency_hz: float | None) -> None:
        """Note the tags of a sample that is about to be written. Call it in order."""
        if start > 0 and not self._log.segments:
            self._log.mark(0, None, None)
        self._unsaved |= self._log.mark(start, time_s, frequency_hz)

    def write(self, antennas: Sequence[Complexes]) -> None:
        """Append as many complex64 samples of each antenna."""
        file = self._file or self._open()
        prompt = len(self._log.segments) <= _PROMPT_CAPTURES
        if self._unsaved and (prompt or time.monotonic() >= self._next_save):
            self._save(unfinished=True)
        data, clipped = self._datatype.encode(np.stack(antennas, axis=1))
        self.clipped += clipped
        while data:
            data = data[file.write(data) :]
        self.samples += len(antennas[0])

    def close(self) -> None:
        """Mark the recording as finished. A later write goes on with it."""
        if self._file is None:
            return
        with self._file as file:
            self._file = None
            if file.seekable() and file.tell() > self.samples * self._row_bytes:
                file.truncate(self.samples * self._row_bytes)  # a write failed half way
        self._save(samples=self.samples)

    def _open(self) -> FileIO:
        if not self._log.segments:
            self._log.mark(0, None, None)
        if not self.samples and self.data_path.is_file():
            self.data_path.resolve().unlink()  # whoever reads the old one can finish
        self._file = FileIO(self.data_path, "ab")
        self._save(unfinished=True)
        return self._file

    def _save(self, **state: int) -> None:
        began = time.monotonic()
        text = metadata_text(
            self._frame, self.antennas, self._datatype, self._log.segments, code=self._code, **state
        )
        with replacing(self.meta_path) as partial:
            partial.write_text(text, encoding="utf-8")
        self._unsaved = False
        self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE
