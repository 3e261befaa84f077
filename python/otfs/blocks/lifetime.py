# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps Python code safe while a flowgraph may call it."""

import sys
import threading
from typing import Any

from gnuradio import gr

from .. import _blocks

_kept: set["_Kept"] = set()


class _Kept:
    """A flowgraph holds only a Python block's C++ half, and crashes if the other is collected.

    So that `connect(recording_source(path), ...)` works as with any block, one that has been
    connected is held here until no flowgraph owns it.
    """

    gateway: Any

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        super().__init__(name, inputs, outputs)  # type: ignore[call-arg]
        self._owners_when_free = _blocks.owners(self.gateway)
        release_unused()

    def to_basic_block(self) -> Any:
        """Every kind of connection calls this."""
        _kept.add(self)
        return super().to_basic_block()  # type: ignore[misc]


class KeptBlock(_Kept, gr.sync_block):
    """Gives an item for each that it takes, or handles messages alone."""


class KeptGeneralBlock(_Kept, gr.basic_block):
    """Takes and gives items at rates of its own."""


def release_unused() -> None:
    _kept.difference_update(
        [block for block in list(_kept) if _blocks.owners(block.gateway) <= block._owners_when_free]
    )


def _stop_when_dropped(graph: Any) -> None:
    """A flowgraph's C++ half stops it too, but waits for its blocks with the interpreter locked."""
    inner = graph.__dict__.get("_impl")
    if inner is None or sys.is_finalizing():
        return

    def stop(_kept: Any = None) -> None:
        gr.top_block_stop_unlocked(inner)
        gr.top_block_wait_unlocked(inner)

    if isinstance(threading.current_thread(), threading._DummyThread):
        # The collector runs on a block's thread, which cannot wait for itself.
        threading.Thread(target=stop, args=(dict(graph.__dict__),), daemon=True).start()
    else:
        stop()


if "__del__" not in vars(gr.top_block):
    gr.top_block.__del__ = _stop_when_dropped
