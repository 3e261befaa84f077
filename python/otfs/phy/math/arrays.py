# SPDX-License-Identifier: GPL-3.0-or-later
"""The array types of the phy, and the checks that arrays from outside pass."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bits = NDArray[np.uint8]
Reals = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]


def complex_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Complexes:
    """Return the values as complex64, or raise ValueError if they have another shape."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but this frame needs {shape}")
    if array.dtype == np.complex64:
        return np.ascontiguousarray(array)
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, np.complex64)


def bit_array(values: ArrayLike) -> Bits:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        raise ValueError("bits must be 0 or 1, one bit an element: numpy.unpackbits unpacks bytes")
    return array.astype(np.uint8, copy=False)


def usable(cells: Complexes) -> bool:
    """Return False for silence, and for values that are not finite or absurdly scaled."""
    with np.errstate(all="ignore"):
        return bool(1e-30 < abs(np.vdot(cells, cells)) / cells.size < 1e30)
