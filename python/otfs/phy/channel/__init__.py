# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's channel, whether drawn, given or estimated."""
