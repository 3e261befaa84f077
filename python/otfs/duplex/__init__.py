# SPDX-License-Identifier: GPL-3.0-or-later
"""A downlink that locks free-running users, on arrays. docs/downlink.md is the guide."""
