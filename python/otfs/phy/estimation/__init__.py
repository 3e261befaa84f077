# SPDX-License-Identifier: GPL-3.0-or-later
"""From cells to channels."""
