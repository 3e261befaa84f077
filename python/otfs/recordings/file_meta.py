# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: segments with headers, inline or in NAME.hdr."""

from typing import IO, Any

from ..needs import require_gnuradio
from .datatypes import Datatype
from .metadata import Metadata
from .storage import File

HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 1 << 20
_MOST_SEGMENTS = 1 << 18
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


def is_header(start: bytes) -> bool:
    return start[:1] in (b"\x07", b"\x09") and all(
        key in start[:HEADER_BYTES] for key in (b"strt", b"rx_rate", b"cplx")
    )


def read_file_meta(headers: File, inline: bool) -> Metadata:
    try:
        with headers.open() as stream:
            return _describe(stream, headers.size, inline)
    except (KeyError, IndexError, TypeError, RuntimeError, MemoryError):
        raise ValueError(f"{headers.path}: its File Meta Sink header is damaged") from None
    except ValueError as error:
        raise ValueError(f"{headers.path}: {error}") from None


def _describe(stream: IO[bytes], size: int, inline: bool) -> Metadata:
    first = header = _read_header(stream)
    datatype = Datatype(_DATATYPES[first["type"]])
    row_bytes = first["size"]
    if row_bytes <= 0 or row_bytes % datatype.sample_bytes:
        raise ValueError("it holds real samples: record I and Q, with a complex File Meta Sink")
    captures: list[dict[str, Any]] = []
    warnings, start = [], 0
    while True:
        capture = {"core:sample_start": start, "core:header_bytes": header["strt"] * inline}
        if first["rx_rate"] > 1:  # with the sink's default of 1, its times mean nothing
            capture["otfs:rx_time"] = header["rx_time"]
        if isinstance(header.get("rx_freq"), float | int):
            capture["core:frequency"] = header["rx_freq"]
        captures.append(capture)
        if len(captures) > _MOST_SEGMENTS:
            raise ValueError(f"it has over {_MOST_SEGMENTS} segments: record with larger ones")
        start += header["bytes"] // row_bytes
        following = stream.seek(min(stream.tell() + header["bytes"] * inline, size))
        # A sink that was not closed has left its last segment's size at 0.
        if not is_header(stream.read(HEADER_BYTES)):
            if following < size and header["bytes"]:
                warnings.append(f"no header follows sample {start}, so the rest may be damaged")
            break
        stream.seek(following)
        try:
            header = _read_header(stream)
        except (KeyError, RuntimeError):
            break  # the file was cut within it
    return Metadata(
        datatype=datatype,
        channels=row_bytes // datatype.sample_bytes,
        sample_rate=first["rx_rate"] if first["rx_rate"] > 1 else None,
        captures=captures,
        least_samples=start,
        warnings=warnings,
    )


def _read_header(stream: IO[bytes]) -> dict[str, Any]:
    require_gnuradio("a File Meta Sink recording")
    import pmt

    header = dict(pmt.to_python(pmt.deserialize_str(stream.read(HEADER_BYTES))))
    extra_bytes = header["strt"] - HEADER_BYTES
    if not 0 <= extra_bytes <= _MOST_EXTRA_BYTES or header["bytes"] < 0:
        raise KeyError("strt")
    if b"rx_freq" in (extra := stream.read(extra_bytes)):
        tuned = pmt.dict_ref(pmt.deserialize_str(extra), pmt.intern("rx_freq"), pmt.PMT_NIL)
        header["rx_freq"] = pmt.to_python(tuned)
    return header
