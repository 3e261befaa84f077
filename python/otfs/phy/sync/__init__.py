# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding bursts in streams, and aligning the receive chains."""
