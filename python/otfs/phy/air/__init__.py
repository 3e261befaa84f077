# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated world, and the scoring against it. No receiver imports this."""
