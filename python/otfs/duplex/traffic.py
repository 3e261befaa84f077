# SPDX-License-Identifier: GPL-3.0-or-later
"""The data that waits for the air: PDUs in a bounded queue, or a file."""

import os
import select
from pathlib import Path

from .. import phy
from ..phy.coding.bundles import LONGEST_PDU

QUEUE_S = 0.1  # of air time


class Outbox:
    """Holds about `most_bytes`. A PDU that finds it full is dropped, as a router would drop it."""

    def __init__(self, most_bytes: float) -> None:
        self._bundler, self._most_bytes = phy.Bundler(), most_bytes
        self.take = self._bundler.take
        self.dropped = 0

    @property
    def empty(self) -> bool:
        return not self._bundler.waiting_bytes

    @property
    def full(self) -> bool:
        return self._bundler.waiting_bytes >= self._most_bytes

    def put(self, pdu: bytes) -> None:
        if self.full or len(pdu) > LONGEST_PDU:
            self.dropped += 1
        else:
            self._bundler.add(pdu)


class FileFeed:
    """Reads a file or a pipe without ever waiting, since the air does not wait.

    most_reads: it ends after so many, if that is not 0.
    """

    def __init__(
        self, path: str | os.PathLike[str], repeat: bool = False, most_reads: int = 0
    ) -> None:
        if Path(path).is_dir():
            raise ValueError(f"{path} is a folder: name a file to send")
        try:
            self._file = os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)
        except OSError as error:
            raise ValueError(
                f"{path} cannot be read ({error.strerror}): name a file to send"
            ) from None
        if repeat and not self._file.seekable():
            self._file.close()
            raise ValueError(
                f"{path} cannot be read twice: name a regular file, or turn repeat off"
            )
        self._repeat, self._reads_left = repeat, most_reads
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)

    @property
    def ended(self) -> bool:
        return self._file.closed

    def read(self, count: int) -> bytes:
        """Return up to `count` bytes, or none if none are ready."""
        if self.ended or not self._poll.poll(0):
            return b""
        data = self._file.read(count)
        if data == b"" and self._repeat:
            self._file.seek(0)
            data = self._file.read(count)
        self._reads_left -= bool(data)
        if data == b"" or (data and self._reads_left == 0):
            self._file.close()
        return data or b""

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
