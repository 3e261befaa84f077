# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of one data file, read piece by piece.

The sigmf package maps the whole file, and refuses one that was cut within a sample.
"""

import hashlib
import io
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..phy.math.arrays import Complexes
from .metadata import Metadata
from .storage import READ_ERRORS, File

_PIECE_BYTES = 1 << 20


class Dataset:
    """`samples` counts those that are whole on every channel. `warn` hears of damage."""

    def __init__(self, file: File, metadata: Metadata, warn: Callable[[str], None]) -> None:
        self.file = file
        self.metadata = metadata
        self._warn = warn
        self._row_bytes = metadata.channels * metadata.datatype.sample_bytes
        self._runs, spare_bytes = self._lay_out()
        self.samples = sum(size for _, size in self._runs) // self._row_bytes
        self.truncated = bool(spare_bytes) or file.cut or self.samples < metadata.least_samples
        for warning in metadata.warnings:
            warn(f"{file.path}: {warning}")
        if self.samples < metadata.least_samples:
            self._warn_truncated(f"the metadata describes {metadata.least_samples}")
        elif self.truncated:
            self._warn_truncated("the archive ends there" if file.cut else "the next is cut short")

    def chunks(self, samples: int) -> Iterator[Complexes]:
        """Yield (channels, samples) arrays; the last may be shorter."""
        chunk_bytes = samples * self._row_bytes
        pending = bytearray()
        try:
            for piece in self._sample_bytes():
                if not pending and len(piece) == chunk_bytes:
                    yield self._decode(piece)
                    continue
                pending += piece
                while len(pending) >= chunk_bytes:
                    yield self._decode(pending[:chunk_bytes])
                    del pending[:chunk_bytes]
        except READ_ERRORS as error:
            reason = getattr(error, "strerror", None) or error
            self._warn(f"{self.file.path} could not be read to its end: {reason}")
        if whole := len(pending) - len(pending) % self._row_bytes:
            yield self._decode(pending[:whole])

    def _decode(self, data: bytearray | memoryview) -> Complexes:
        return self.metadata.datatype.decode(data).reshape(-1, self.metadata.channels).T

    def _warn_truncated(self, evidence: str) -> None:
        self._warn(
            f"{self.file.path} is truncated: it holds {self.samples} samples, and {evidence}"
        )

    def _lay_out(self) -> tuple[list[tuple[int, int]], int]:
        """Return the (header, sample) bytes of each run, and the bytes of a sample cut short."""
        headers = [(0, 0)] + [
            (capture["core:sample_start"], int(capture["core:header_bytes"]))
            for capture in self.metadata.captures
            if capture.get("core:header_bytes")
        ]
        left = self.file.size - (0 if self.file.cut else self.metadata.trailing_bytes)
        ends = [start for start, _ in headers[1:]] + [2**63]
        runs: list[tuple[int, int]] = []
        for (start, header), end in zip(headers, ends, strict=True):
            if header > left:
                return runs, abs(left) or header
            size = min((end - start) * self._row_bytes, left - header)
            runs.append((header, size))
            left -= header + size
            if size % self._row_bytes:
                return runs, size % self._row_bytes
        return runs, 0

    def _sample_bytes(self) -> Iterator[memoryview]:
        expected = None if self.truncated else self.metadata.sha512
        digest = hashlib.sha512()
        with self.file.open() as stream:
            for header, size in [*self._runs, (self.metadata.trailing_bytes if expected else 0, 0)]:
                for left, wanted in ((header, False), (size, True)):
                    while left:
                        room = np.empty(min(left, _PIECE_BYTES), np.uint8).data
                        piece = room[: cast(io.BufferedIOBase, stream).readinto(room)]
                        if not piece:
                            raise EOFError("it has become shorter")
                        left -= len(piece)
                        if expected:
                            digest.update(piece)
                        if wanted:
                            yield piece
        if expected and digest.hexdigest() != expected.lower():
            self._warn(f"{self.file.path} does not match core:sha512: it is truncated or changed")
