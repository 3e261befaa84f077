# SPDX-License-Identifier: GPL-3.0-or-later
"""Array types, and the checks on what comes from outside."""
