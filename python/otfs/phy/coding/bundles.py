# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets small PDUs share a packet, and splits large ones. See docs/packet-format.md."""

from typing import cast

from ... import _kernels
from ..math import checks

LONGEST_PDU: int = _kernels.LONGEST_BUNDLED_PDU


class Bundler:
    """A queue of PDUs, of up to 1 MiB each, that gives them out as the payloads of packets."""

    def __init__(self) -> None:
        self._kernel = _kernels.Bundler()

    def add(self, pdu: bytes) -> None:
        """Put a PDU's bytes at the end of the queue."""
        self._kernel.add(memoryview(pdu).tobytes())

    @property
    def waiting_bytes(self) -> int:
        """Of the PDUs in the queue, with 3 bytes of header for each."""
        return int(self._kernel.bytes())

    def take(self, payload_bytes: int) -> bytes:
        """Return the next bundle, of at most that size. It is empty if nothing waits."""
        return cast(bytes, self._kernel.take(checks.whole("payload_bytes", payload_bytes, 4)))


class Unbundler:
    """Joins one sender's PDUs again. A PDU of which any piece is lost is left out."""

    def __init__(self) -> None:
        self._kernel = _kernels.Unbundler()

    def take(self, sequence: int, payload: bytes) -> list[bytes]:
        """Return the PDUs that end in a bundle, given its packet's number and bytes."""
        sequence = checks.whole("sequence", sequence, 0, 2**32 - 1)
        return cast(list[bytes], self._kernel.take(sequence, memoryview(payload).tobytes()))
