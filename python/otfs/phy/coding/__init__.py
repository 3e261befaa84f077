# SPDX-License-Identifier: GPL-3.0-or-later
"""Between packets and a frame's bits."""
