# SPDX-License-Identifier: GPL-3.0-or-later
"""IQ WAV files, as SDR programs write them. I and Q are a pair of channels.

The standard library's and SciPy's readers know no RF64, and refuse a file that was cut short.
"""

import struct
from typing import IO

from .datatypes import Datatype, Packed24
from .metadata import Metadata
from .storage import File

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS = 1000
_CENTRE = slice(32, 36)  # of the chunk "auxi", after its two dates


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_wav(file: File) -> Metadata:
    try:
        with file.open() as stream:
            chunks, size = _chunks_before_data(stream)
            first = stream.tell()
        kind, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if kind == _EXTENSIBLE:
            (kind,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if size == _UNKNOWN_SIZE:
            (size,) = struct.unpack_from("<Q", chunks.get(b"ds64", bytes(16)), 8)
    except (KeyError, struct.error):
        raise ValueError(f"{file.path}: its WAV header is damaged or cut short") from None
    if channels % 2 or not channels:
        raise ValueError(f"{file.path} has {channels} WAV channels: record I and Q, as stereo")
    if (kind, bits) not in (*_DATATYPES, (_PCM, 24)):
        raise ValueError(
            f"{file.path} has WAV format {kind} with {bits} bits: save it as PCM or floating point"
        )
    datatype = Packed24() if bits == 24 else Datatype(_DATATYPES[kind, bits])
    capture = {"core:sample_start": 0, "core:header_bytes": first}
    if len(auxi := chunks.get(b"auxi", b"")) >= _CENTRE.stop and b"<" not in auxi[:4]:
        capture["core:frequency"] = int.from_bytes(auxi[_CENTRE], "little")
    # A recorder that was interrupted leaves the size at 0, and one past 4 GB lets it wrap.
    whole = size == 0 or file.size - first - size >= 1 << 32
    return Metadata(
        datatype=datatype,
        channels=channels // 2,
        sample_rate=rate or None,
        captures=[capture],
        trailing_bytes=0 if whole else max(0, file.size - first - size),
        least_samples=size // (channels // 2 * datatype.sample_bytes),
    )


def _chunks_before_data(stream: IO[bytes]) -> tuple[dict[bytes, bytes], int]:
    """Return the start of each, and the data's stated size. The stream is left at the data."""
    stream.seek(12)
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MOST_CHUNKS):
        name, size = struct.unpack("<4sI", stream.read(8))
        if name == b"data":
            return chunks, size
        end = stream.tell() + size + size % 2
        chunks[name] = stream.read(min(size, 64))
        stream.seek(end)
    raise KeyError(b"data")
