# SPDX-License-Identifier: GPL-3.0-or-later
"""One block of the 5G LDPC code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..math import checks
from ..math.arrays import Bits, Reals, bit_array


class SoftDecoding(NamedTuple):
    bits: Bits  # (k,)
    extrinsic: Reals  # (n,): what the code tells of each sent bit, beside its own ratio
    solved: bool  # whether every parity check holds


class LdpcCode:
    """One block of 3GPP TS 38.212, with rate matching and the bit interleaver, and no CRC.

    k: the message's bits, up to 8,448.
    n: the bits that are sent, a multiple of `bits_per_symbol`. The redundancy version is 0.
    bits_per_symbol: of the modulation, for the interleaver; 1 leaves the order as it is.

    `base_graph` and `lifting` tell which code those sizes select.
    """

    def __init__(self, k: int, n: int, bits_per_symbol: int = 1) -> None:
        self.k = checks.whole("k", k)
        self.n = checks.whole("n", n)
        self.bits_per_symbol = checks.whole("bits_per_symbol", bits_per_symbol)
        self._kernel = _kernels.LdpcCode(self.k, self.n, self.bits_per_symbol)
        self.base_graph: int = self._kernel.base_graph()
        self.lifting: int = self._kernel.lifting()

    def encode(self, bits: ArrayLike) -> Bits:
        """Return the (..., n) sent bits of (..., k) message bits."""
        return _each_block(self._kernel.encode, bit_array(bits), self.n)

    def decode(self, soft: ArrayLike) -> Bits:
        """Return the (..., k) likeliest message bits of (..., n) ratios log(P(1) / P(0)).

        A ratio that is NaN counts as 0. True ratios do best, but any common scale works.
        """
        return _each_block(self._kernel.decode, _ratios(soft), self.k)

    def decode_soft(self, soft: ArrayLike) -> SoftDecoding:
        """Decode one block of (n,) true ratios, for a turbo receiver of your own."""
        return SoftDecoding(*self._kernel.decode_soft(_ratios(soft)))


def _ratios(soft: ArrayLike) -> Reals:
    array = np.asarray(soft)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"soft must hold real log-ratios, not {array.dtype}")
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)


def _each_block(work: Callable[[Any], Bits], blocks: Bits | Reals, size: int) -> Bits:
    if blocks.ndim < 2:
        return work(blocks)
    results = np.empty((*blocks.shape[:-1], size), np.uint8)
    for index in np.ndindex(blocks.shape[:-1]):
        results[index] = work(blocks[index])
    return results
