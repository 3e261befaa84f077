# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF's complex datatypes, to and from complex64. Integers have a full scale of 1."""

from typing import Any

import numpy as np

from ..phy.math import checks
from ..phy.math.arrays import Complexes
from .library import sigmf

_COMPONENTS = ("f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8")
_SPELLINGS = [f"c{component}{order}" for component in _COMPONENTS for order in ("_le", "_be", "")]
WRITABLE = ("cf32_le", "ci16_le")


class Datatype:
    """One way to store a complex sample. Without a byte order, it is little-endian."""

    def __init__(self, name: Any, setting: str = "datatype") -> None:
        if isinstance(name, str) and f"c{name[1:]}" in _SPELLINGS and name.startswith("r"):
            raise ValueError(
                f"{setting} = {name!r} holds real samples: record I and Q, as in 'c{name[1:]}'"
            )
        name = checks.choice(setting, name, _SPELLINGS)
        info = sigmf().sigmffile.dtype_info(name if "_" in name else f"{name}_le")
        self.name: str = name
        self.sample_bytes: int = info["sample_size"]
        self._component: np.dtype[Any] = info["component_dtype"]
        self._full_scale = 1 << (8 * self._component.itemsize - 1)

    def decode(self, data: bytes | bytearray | memoryview) -> Complexes:
        """Return the (samples,) that whole samples' bytes hold."""
        values = np.frombuffer(data, self._component)
        if self._component.kind == "u":
            # The offset goes first: float32 would round a weak 32-bit signal away with it.
            centred = values ^ self._component.type(self._full_scale)
            values = centred.view(f"i{centred.itemsize}")
        with np.errstate(all="ignore"):
            reals = values.astype(np.float32, copy=False)
        if self._component.kind != "f":
            reals /= self._full_scale
        return reals.view(np.complex64)

    def encode(self, samples: Complexes) -> tuple[memoryview, int]:
        """Return the bytes of contiguous complex64 samples, and how many values did not fit."""
        reals = samples.reshape(-1).view(np.float32)
        misfits = 0
        if self._component.kind == "i":
            with np.errstate(all="ignore"):
                reals = np.rint(reals * np.float32(self._full_scale))
                misfits = reals.size - int(np.count_nonzero(abs(reals) <= self._full_scale))
            if misfits:
                np.nan_to_num(reals, copy=False)
            np.clip(reals, -self._full_scale, self._full_scale - 1, out=reals)
        return reals.astype(self._component, copy=False).data.cast("B"), misfits


class Packed24(Datatype):
    """Three bytes a value, as a WAV file may have. SigMF has no name for it."""

    def __init__(self) -> None:
        super().__init__("ci32_le")
        self.name, self.sample_bytes = "ci24_le", 6

    def decode(self, data: bytes | bytearray | memoryview) -> Complexes:
        values = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return super().decode(np.pad(values, ((0, 0), (1, 0))).tobytes())
