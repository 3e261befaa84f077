# SPDX-License-Identifier: GPL-3.0-or-later
"""A class in a user's own file, whose text travels with the work.

So every worker runs the code that the results record, even one that lacks the file, or has
imported an earlier version of it.
"""

import hashlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from ..phy.link import plugins


@dataclass(frozen=True)
class UserClass:
    path: str
    name: str
    source: bytes

    @classmethod
    def read(cls, kind: str, choice: str, folder: Path) -> "UserClass":
        """Read and try "file.py:Class"."""
        place, _, name = choice.rpartition(":")
        path = (folder / place).resolve()
        try:
            found = cls(str(path), name, plugins.read_source(path))
            if not callable(found.load()):
                raise ValueError(f"{name} is not a class")
        except (Exception, SystemExit) as error:  # the user's module may raise anything
            raise ValueError(f"{kind} = {choice!r} cannot be loaded: {explain(error)}") from error
        return found

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def load(self) -> Callable[..., Any]:
        return cast(
            Callable[..., Any], getattr(plugins.module_from(self.path, self.source), self.name)
        )


def explain(error: BaseException) -> str:
    """Describe an error in one line, with its place if that is in a user's file."""
    places = [
        at for at in traceback.extract_tb(error.__traceback__) if at.filename in plugins.user_files
    ]
    if places:
        return f"{type(error).__name__}: {error} ({places[-1].filename}, line {places[-1].lineno})"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
