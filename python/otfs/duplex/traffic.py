# SPDX-License-Identifier: GPL-3.0-or-later
"""The data that waits for the air: PDUs in a bounded queue, or a file."""

import collections
import os
import select
import stat
from collections.abc import Hashable
from pathlib import Path

from ..phy.coding.bundles import LONGEST_PDU
from .segments import BEGINS, ENDS, PIECE_HEAD_BYTES, PLAIN

QUEUE_S = 0.1  # of air time
_LONGEST_DATAGRAM = 80_000  # 64 KiB, with the headers of its fragments
_MOST_DATAGRAMS = 64  # whose fragments may come in turns


class Outbox:
    """Holds about `most_bytes`. A PDU that finds it full is dropped, as a router would drop it.

    `dropped` counts PDUs, and a datagram of several as one.
    """

    def __init__(self, most_bytes: float) -> None:
        self.most_bytes, self.dropped = most_bytes, 0
        self._pdus: collections.deque[bytes] = collections.deque()
        self._bytes = self._taken = 0  # that wait; and of the first PDU
        self._allowances: dict[Hashable, int | None] = {}  # None for a datagram that is dropped

    @property
    def empty(self) -> bool:
        return not self._pdus

    @property
    def full(self) -> bool:
        return self._bytes >= self.most_bytes

    def put(self, pdu: bytes, datagram: Hashable | None = None) -> None:
        """datagram: names the one that this is a fragment of. All share the first one's fate."""
        allowance = self._allowances.pop(datagram, 0)
        if allowance is not None and len(pdu) >= allowance:
            allowance = None if self.full or len(pdu) > LONGEST_PDU else _LONGEST_DATAGRAM
            self.dropped += allowance is None
        if allowance is not None:
            self._pdus.append(pdu)
            self._bytes += PIECE_HEAD_BYTES + len(pdu)
            allowance -= len(pdu)
        if datagram is not None:
            self._allowances[datagram] = allowance
            if len(self._allowances) > _MOST_DATAGRAMS:
                del self._allowances[next(iter(self._allowances))]

    def take(self, count: int) -> tuple[bytes, int] | None:
        if not self._pdus:
            return None
        data = self._pdus[0][self._taken : self._taken + count]
        flags = 0 if self._taken else BEGINS
        self._taken += len(data)
        self._bytes -= len(data)
        if self._taken < len(self._pdus[0]):
            return data, flags
        self._pdus.popleft()
        self._taken, self._bytes = 0, self._bytes - PIECE_HEAD_BYTES
        return data, flags | ENDS


class FileFeed:
    """Reads a file or a pipe without ever waiting, since the air does not wait.

    most_reads: it ends after so many, if that is not 0.
    `size` is the file's, or None if that is not known.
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
        status = os.fstat(self._file.fileno())
        whole = stat.S_ISREG(status.st_mode) and not repeat and not most_reads
        self.size = status.st_size if whole else None
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)

    @property
    def empty(self) -> bool:
        return self._file.closed

    def take(self, count: int) -> tuple[bytes, int] | None:
        if self.empty or not self._poll.poll(0):
            return None
        data = self._file.read(count)
        if data == b"" and self._repeat:
            self._file.seek(0)
            data = self._file.read(count)
        self._reads_left -= bool(data)
        if data == b"" or (data and self._reads_left == 0):
            self._file.close()
        return (data, PLAIN) if data else None

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
