# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels in files: a user's own, and those that a receiver has measured."""
