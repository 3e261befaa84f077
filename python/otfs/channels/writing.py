# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a channels file frame by frame, in flat memory.

The longest list of paths sets the arrays' shapes, and is known only at the end. So the frames wait
in a spool, and NumPy's and SciPy's writers, which want whole arrays, cannot be used.
"""

import io
import math
import os
import struct
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..files import check_writable, replacing
from ..phy.channel.paths import Channel
from ..phy.waveform.frame import Frame
from .reading import FILE_VERSION, SUFFIXES

_BLOCK_BYTES = 8 << 20
_MAT_MOST_BYTES = 1 << 31  # of one variable


class ChannelWriter:
    """The file appears at `close`, whole. Frames may then be added, and it is closed again."""

    def __init__(self, frame: Frame, antennas: int, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        if self.path.suffix.lower() not in SUFFIXES:
            raise ValueError(f"channels = {str(path)!r} must end in {' or '.join(SUFFIXES)}")
        check_writable(self.path)
        self.frames = 0
        self._frame, self._antennas, self._paths = frame, antennas, 1
        self._spool = tempfile.TemporaryFile(dir=self.path.parent)  # noqa: SIM115
        self._end = 0  # of the frames that are whole
        self._path_type = np.dtype(
            [("delay_s", "f8"), ("doppler_hz", "f8"), ("gains", "c8", (antennas,))]
        )
        each_frame = ("time_s", "frequency_offset_hz", "noise_variance", "origin_s")
        self._note_type = np.dtype(
            [
                *((key, "f8") for key in each_frame),
                ("snr_db", "f8", (frame.users,)),
                ("paths", "f8", (frame.users,)),
            ]
        )

    def add(self, channels: Sequence[Channel], notes: Mapping[str, Any]) -> None:
        head = np.zeros((), self._note_type)
        for key, value in {**notes, "paths": [each.paths for each in channels]}.items():
            head[key] = value
        parts = [head.tobytes()]
        for channel in channels:
            paths = np.zeros(channel.paths, self._path_type)
            for key in ("delay_s", "doppler_hz", "gains"):
                paths[key] = getattr(channel, key)
            parts.append(paths.tobytes())
        self._spool.seek(self._end)
        self._end += self._spool.write(b"".join(parts))
        self._paths = max(self._paths, *(each.paths for each in channels))
        self.frames += 1

    def close(self) -> None:
        """A run without a frame leaves an older file as it is."""
        if not self.frames:
            return
        frame = self._frame
        fixed = {
            "version": FILE_VERSION,
            "bandwidth_hz": frame.bandwidth,
            "duration_s": frame.duration_s,
        }
        keys = [*(self._path_type.names or ()), *(self._note_type.names or ())]
        too_large = self.frames * self._frame_bytes >= _MAT_MOST_BYTES
        as_mat = self.path.suffix.lower() == ".mat"
        path = self.path.with_suffix(".npz") if as_mat and too_large else self.path
        with replacing(path) as partial, open(partial, "wb") as file:
            (self._write_mat if as_mat and not too_large else self._write_npz)(file, fixed, keys)
        if path != self.path:
            raise ValueError(f"the channels pass a .mat file's 2 GB, and are in {path} instead")

    @property
    def _frame_bytes(self) -> int:
        return self._frame.users * self._paths * self._path_type.itemsize

    def _blocks(self, key: str) -> Iterator[NDArray[Any]]:
        """Yield one key's values, for some frames at a time."""
        self._spool.seek(0)
        step, of_paths = (
            max(1, _BLOCK_BYTES // self._frame_bytes),
            key in (self._path_type.names or ()),
        )
        for first in range(0, self.frames, step):
            heads = np.zeros(min(step, self.frames - first), self._note_type)
            paths = np.zeros(
                (len(heads), self._frame.users, self._paths * of_paths), self._path_type
            )
            for index in range(len(heads)):
                heads[index] = np.frombuffer(self._spool.read(heads.itemsize), self._note_type)[0]
                for user, count in enumerate(heads["paths"][index].astype(int)):
                    data = self._spool.read(count * paths.itemsize)
                    if of_paths:
                        paths[index, user, :count] = np.frombuffer(data, self._path_type)
            yield np.ascontiguousarray((paths if of_paths else heads)[key])

    def _write_npz(self, file: IO[bytes], fixed: Mapping[str, float], keys: list[str]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for key, value in fixed.items():
                np.save(whole := io.BytesIO(), value)
                archive.writestr(f"{key}.npy", whole.getvalue())
            for key in keys:
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    for index, block in enumerate(self._blocks(key)):
                        if index == 0:
                            header = np.lib.format.header_data_from_array_1_0(block)
                            header["shape"] = (self.frames, *block.shape[1:])
                            np.lib.format.write_array_header_1_0(member, header)
                        member.write(block.tobytes())

    def _write_mat(self, file: IO[bytes], fixed: Mapping[str, float], keys: list[str]) -> None:
        from scipy.io import savemat

        savemat(file, dict(fixed))
        for key in keys:
            done = 0
            places: list[int] = []
            for block in self._blocks(key):
                parts = [block.real, block.imag] if np.iscomplexobj(block) else [block]
                shape = (self.frames, *(block.shape[1:] or (1,)))
                places = places or _start_variable(file, key, shape, parts)
                # The first axis, which is the frames', runs fastest.
                for place, part in zip(places, parts, strict=True):
                    for index, run in enumerate(part.T.reshape(-1, len(part))):
                        file.seek(place + (index * self.frames + done) * part.itemsize)
                        file.write(run.tobytes())
                done += len(block)


def _start_variable(
    file: IO[bytes], name: str, shape: tuple[int, ...], parts: list[Any]
) -> list[int]:
    """Append a level 5 MAT-file's array of zeros, and return where each part's values begin."""

    def element(kind: int, body: bytes) -> bytes:
        return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)

    int8, int32, uint32, matrix, complex_flag = 1, 5, 6, 14, 0x800
    kind, class_ = {4: (7, 7), 8: (9, 6)}[parts[0].itemsize]  # single and double
    head = element(uint32, struct.pack("=II", class_ | complex_flag * (len(parts) > 1), 0))
    head += element(int32, struct.pack(f"={len(shape)}i", *shape)) + element(int8, name.encode())
    size = math.prod(shape) * parts[0].itemsize
    padded = size + -size % 8
    file.seek(0, os.SEEK_END)
    file.write(struct.pack("=II", matrix, len(head) + len(parts) * (8 + padded)) + head)
    places = []
    for _ in parts:
        file.write(struct.pack("=II", kind, size))
        places.append(file.tell())
        file.truncate(file.seek(padded, os.SEEK_CUR))
    return places
