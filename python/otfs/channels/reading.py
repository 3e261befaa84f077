# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a channels file, .npz or .mat. docs/channels.md gives the layout."""

import contextlib
import functools
import hashlib
import io
import logging
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..phy.math.arrays import Complexes, Reals
from .axes import AXES, with_all_axes

_log = logging.getLogger(__name__)
SUFFIXES = (".npz", ".mat")
FILE_VERSION = 1
MAX_BYTES = 2 << 30  # unpacked
_OPTIONAL = ("version", "time_s", "frequency_offset_hz", "bandwidth_hz", "duration_s")
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, IndexError, TypeError, RuntimeError)


class ChannelFile:
    """`delay_s` and `doppler_hz` are (drop, user, path), and `gains` (drop, user, path, antenna).

    An unused place has zeros in all three. `notes` has the further keys that a receiver writes.
    """

    def __init__(self, path: Path, users: int | None) -> None:
        self.path = path
        arrays = _load(path)
        version = np.ravel(arrays.get("version", ""))
        if version.size != 1 or version.dtype.kind not in "iuf" or version[0] % 1:
            arrays.pop("version", None)  # it is a variable of the user's own
        elif version[0] > FILE_VERSION:
            raise ValueError(
                f"it is newer than format version {FILE_VERSION}: upgrade gr-otfs, or leave out "
                "`version` if that variable is your own"
            )
        saved = [_paths(arrays, key) for key in AXES]
        delay_s, doppler_hz, gains = with_all_axes(saved[0], saved[1], saved[2], users)
        if gains.shape != saved[2].shape:
            _log.warning(
                "%s: gains of shape %s is read as %s = %s",
                path.name,
                saved[2].shape,
                AXES["gains"],
                gains.shape,
            )
        # Ray tracers pad with gains of 0 or NaN, and some with delays of -1.
        used = np.isfinite(gains).all(axis=3) & gains.any(axis=3) & (delay_s > -1)
        if not used.any():
            raise ValueError("gains holds no path: all are zeros or NaN")
        for key, values in (("delay_s", delay_s), ("doppler_hz", doppler_hz)):
            if not np.isfinite(values[used]).all():
                raise ValueError(f"{key} holds NaN or infinity for a path that has a gain: mend it")
        self.delay_s: Reals = np.where(used, delay_s, 0.0)
        self.doppler_hz: Reals = np.where(used, doppler_hz, 0.0)
        self.gains: Complexes = np.where(used[..., None], gains, 0)
        if _like_decibels(gains[used]):
            _log.warning(
                "%s: gains is real and mostly below -1, as decibels are, but is taken as complex "
                "amplitudes: if they are decibels, save 10^(dB/20) times each path's phasor",
                path.name,
            )
        self.notes = {key: np.ravel(arrays[key]) for key in _OPTIONAL if key in arrays}
        for key, values in list(self.notes.items()):
            count = len(gains) if key in ("time_s", "frequency_offset_hz") else 1
            if len(values) != count or values.dtype.kind not in "iuf":
                _log.warning(
                    "%s: %s is ignored, since ours would be real, of length %d",
                    path.name,
                    key,
                    count,
                )
                del self.notes[key]

    @property
    def measured(self) -> bool:
        """Whether a receiver wrote it, with the offset that it found for each frame."""
        return {"version", "frequency_offset_hz"} <= set(self.notes)

    @functools.cached_property
    def sha256(self) -> str:
        """Of the channels, so that saving the same ones again changes nothing."""
        digest = hashlib.sha256(repr(self.gains.shape).encode())
        offsets = self.notes.get("frequency_offset_hz", np.zeros(0))
        for values in (self.delay_s, self.doppler_hz, self.gains, offsets):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()


def read_channels(path: str | os.PathLike[str], users: int | None = None) -> ChannelFile:
    """Every fault raises ValueError, naming the file and the key.

    users: the frame's, which tells what the axes of squeezed arrays are.
    """
    if not Path(path).is_file():
        raise ValueError(f"there is no channels file {path}")
    status = os.stat(path)
    try:
        return _read(Path(path).resolve(), users, status.st_size, status.st_mtime_ns)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@functools.lru_cache(4)
def _read(path: Path, users: int | None, *_state: int) -> ChannelFile:
    return ChannelFile(path, users)


def _like_decibels(gains: Any) -> bool:
    """Real amplitudes may be negative too, but not nearly all of them."""
    values = gains[gains != 0]
    return not values.imag.any() and bool(np.mean(values.real < -1) > 0.75)


def _load(path: Path) -> dict[str, Any]:
    wanted = (*AXES, *_OPTIONAL)
    try:
        return _load_npz(path, wanted) if zipfile.is_zipfile(path) else _load_mat(path, wanted)
    except NotImplementedError:
        raise ValueError("it is a MATLAB 7.3 file: save it with -v7") from None
    except _DAMAGE as error:
        raise ValueError(f"it is damaged, or is no .npz or .mat file ({error})") from None


def _load_npz(path: Path, wanted: tuple[str, ...]) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
    arrays = {}
    with np.load(path, allow_pickle=False) as file:
        for key in sorted(key for key in file.files if key.lower() in wanted):  # lower case wins
            try:
                arrays[key.lower()] = np.asarray(file[key])
            except (ValueError, MemoryError):
                if key.lower() not in AXES:
                    continue
                raise ValueError(
                    f"{key} is damaged, or holds Python objects, which are never unpickled: save "
                    "one array of numbers, with zeros in the unused places"
                ) from None
    return arrays


def _load_mat(path: Path, wanted: tuple[str, ...]) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        listed = sorted(each for each in _list_mat(path) if each[0].lower() in wanted)
    except (ValueError, matlab.MatReadError) as error:
        raise OSError(error) from None
    _check_size(sum(8 * math.prod(shape) for _, shape, _ in listed))
    found = matlab.loadmat(path, appendmat=False, variable_names=[each[0] for each in listed])
    return {name.lower(): np.asarray(found[name]) for name, _, _ in listed}  # lower case wins


def _list_mat(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Return each variable's name, shape and class.

    SciPy fails to list a file that holds a MATLAB object, such as a string or a table. Such a
    file's variables are listed one at a time, from their first bytes.
    """
    from scipy.io import matlab

    with contextlib.suppress(TypeError):
        return list(matlab.whosmat(path, appendmat=False))
    listed = []
    with open(path, "rb") as file:
        header = file.read(128)
        while len(tag := file.read(8)) == 8:
            size = int.from_bytes(tag[4:], "little" if header.endswith(b"IM") else "big")
            start = file.read(min(size, 1 << 18))
            file.seek(size - len(start), os.SEEK_CUR)
            with contextlib.suppress(TypeError):
                listed += matlab.whosmat(io.BytesIO(header + tag + start))
    return listed


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it unpacks to {size} bytes, but may have {MAX_BYTES}: keep fewer drops")


def _paths(arrays: dict[str, Any], key: str) -> Any:
    if key not in arrays:
        raise ValueError(f"it has no {key}: save {', '.join(AXES)} under those names")
    values = arrays[key]
    if values.dtype.kind not in ("iufc" if key == "gains" else "iuf"):
        raise ValueError(f"{key} holds {values.dtype}: save {'real ' * (key != 'gains')}numbers")
    if not values.size:
        raise ValueError(f"{key} has shape {values.shape}: save it as {AXES[key]}")
    return values if key == "gains" else values.astype(float)
