# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame, and the way between its bits, symbols and cells."""
