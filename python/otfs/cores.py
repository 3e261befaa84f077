# SPDX-License-Identifier: GPL-3.0-or-later
"""How much of the machine this process may use."""

import os
import sys


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
