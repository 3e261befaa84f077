# SPDX-License-Identifier: GPL-3.0-or-later
"""What GRC evaluates while a flowgraph is edited. The scripts that it writes use none of this.

If a variable fails, GRC shrinks the ports that follow it and drops their wires. So the frame's
value never fails, and the fault is raised from a parameter of its own.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from .. import phy
from ..phy.waveform.frame import PRESETS


def frame(parameters: Mapping[str, Any]) -> phy.Frame | SimpleNamespace:
    """Return the frame, or for wrong settings a stand-in that keeps the ports as they are."""
    try:
        return _load(parameters)
    except ValueError:
        try:
            base = phy.Frame.load(_source(parameters))
        except ValueError:
            base = phy.Frame()
        users = parameters["users"]
        plausible = isinstance(users, int) and 1 <= users <= 64
        return SimpleNamespace(**{**vars(base), "users": users if plausible else base.users})


def check(parameters: Mapping[str, Any]) -> str:
    """Raise ValueError for wrong settings. GRC takes the result as that parameter's type."""
    _load(parameters)
    return "raw"


def _source(parameters: Mapping[str, Any]) -> str:
    preset = str(parameters["preset"])
    return preset if preset in PRESETS else str(parameters["path"])


def _load(parameters: Mapping[str, Any]) -> phy.Frame:
    given = {name: parameters[name] for name in phy.Frame.field_names()}
    changes = {name: value for name, value in given.items() if value not in (None, "preset")}
    return phy.Frame.load(_source(parameters), **changes)
