# SPDX-License-Identifier: GPL-3.0-or-later
"""The public import path of `sync.chains`."""

from .sync.chains import LEAST_SAMPLES, Chains, measure_chains

__all__ = ["LEAST_SAMPLES", "Chains", "measure_chains"]
