# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a channels file, .npz or .mat. docs/channels.md gives the layout."""

import functools
import hashlib
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..phy.math.arrays import Complexes, Reals

SUFFIXES = (".npz", ".mat")
FILE_VERSION = 1
MAX_BYTES = 2 << 30  # unpacked
_AXES = {
    "delay_s": "(drop, user, path)",
    "doppler_hz": "(drop, user, path)",
    "gains": "(drop, user, path, antenna)",
}
_OPTIONAL = ("version", "time_s", "frequency_offset_hz", "bandwidth_hz", "duration_s")
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, IndexError, TypeError, RuntimeError)


class ChannelFile:
    """`delay_s` and `doppler_hz` are (drop, user, path), and `gains` (drop, user, path, antenna).

    An unused place has zeros in all three. `notes` has the further keys that a receiver writes.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        arrays = _load(path)
        if np.ravel(arrays.get("version", 1))[0] > FILE_VERSION:
            raise ValueError(f"it is newer than format version {FILE_VERSION}: upgrade gr-otfs")
        delay_s, doppler_hz, gains = (_paths(arrays, key) for key in _AXES)
        for key, values in (("doppler_hz", doppler_hz), ("gains", gains)):
            if values.shape[:3] != delay_s.shape:
                raise ValueError(
                    f"{key} has shape {values.shape}, but delay_s has {delay_s.shape}: "
                    f"save it as {_AXES[key]}"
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
        self.notes = {key: np.ravel(arrays[key]) for key in _OPTIONAL if key in arrays}
        for key, values in self.notes.items():
            count = len(gains) if key in ("time_s", "frequency_offset_hz") else 1
            if len(values) != count or values.dtype.kind not in "iuf":
                raise ValueError(f"{key} needs {count} real values: mend it, or leave it out")

    @property
    def measured(self) -> bool:
        """Whether a receiver wrote it, with the offset that it found for each frame."""
        return "frequency_offset_hz" in self.notes

    @functools.cached_property
    def sha256(self) -> str:
        """Of the channels, so that saving the same ones again changes nothing."""
        digest = hashlib.sha256(repr(self.gains.shape).encode())
        offsets = self.notes.get("frequency_offset_hz", np.zeros(0))
        for values in (self.delay_s, self.doppler_hz, self.gains, offsets):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()


def read_channels(path: str | os.PathLike[str]) -> ChannelFile:
    """Every fault raises ValueError, naming the file and the key."""
    if not Path(path).is_file():
        raise ValueError(f"there is no channels file {path}")
    status = os.stat(path)
    try:
        return _read(Path(path).resolve(), status.st_size, status.st_mtime_ns)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@functools.lru_cache(4)
def _read(path: Path, *_state: int) -> ChannelFile:
    return ChannelFile(path)


def _load(path: Path) -> dict[str, Any]:
    wanted = (*_AXES, *_OPTIONAL)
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
        for key in (key for key in file.files if key.lower() in wanted):
            try:
                arrays[key.lower()] = np.asarray(file[key])
            except (ValueError, MemoryError):
                raise ValueError(
                    f"{key} is damaged, or holds Python objects, which are never unpickled: save "
                    "one array of numbers, with zeros in the unused places"
                ) from None
    return arrays


def _load_mat(path: Path, wanted: tuple[str, ...]) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        listed = [
            each for each in matlab.whosmat(path, appendmat=False) if each[0].lower() in wanted
        ]
    except (ValueError, matlab.MatReadError) as error:
        raise OSError(error) from None
    _check_size(sum(8 * math.prod(shape) for _, shape, _ in listed))
    found = matlab.loadmat(path, appendmat=False, variable_names=[each[0] for each in listed])
    arrays = {name.lower(): np.asarray(found[name]) for name, _, _ in listed}
    for key, axes in _AXES.items():  # MATLAB drops the last axes if their length is 1
        if key in arrays and (lacking := axes.count(",") + 1 - arrays[key].ndim) > 0:
            arrays[key] = arrays[key].reshape(*arrays[key].shape, *[1] * lacking)
    return arrays


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it unpacks to {size} bytes, but may have {MAX_BYTES}: keep fewer drops")


def _paths(arrays: dict[str, Any], key: str) -> Any:
    if key not in arrays:
        raise ValueError(f"it has no {key}: save {', '.join(_AXES)} under those names")
    values = arrays[key]
    if values.dtype.kind not in ("iufc" if key == "gains" else "iuf"):
        raise ValueError(f"{key} holds {values.dtype}: save {'real ' * (key != 'gains')}numbers")
    if values.ndim != _AXES[key].count(",") + 1 or not values.size:
        raise ValueError(f"{key} has shape {values.shape}: save it as {_AXES[key]}")
    return values if key == "gains" else values.astype(float)
