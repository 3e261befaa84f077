# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph while a command watches it."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_WIND_DOWN_S = 2.0
STOP_S = 30.0  # the slowest estimators take several seconds for one frame


class StuckError(ValueError):
    """A block does not return, so the process cannot end in the usual way."""

    holds_a_thread = True


@contextlib.contextmanager
def running(graph: Any) -> Iterator[threading.Event]:
    """Run a flowgraph for as long as this lasts. The event is set once it has ended.

    A device can hang in start() or in stop(), so those run where they cannot hold up Ctrl-C.
    """
    started, ended = threading.Event(), threading.Event()
    errors: list[Exception] = []

    def run() -> None:
        try:
            graph.start()
            started.set()
            graph.wait()
        except Exception as error:
            errors.append(error)
        started.set()
        ended.set()

    def stop() -> None:
        started.wait()
        graph.stop()

    threading.Thread(target=run, daemon=True).start()
    try:
        yield ended
    finally:
        stopper = threading.Thread(target=stop, daemon=True)
        stopper.start()
        if not ended.wait(STOP_S):
            cause = sys.exception()
            raise StuckError(
                f"{f'{cause}. Then ' if isinstance(cause, ValueError) else ''}the flowgraph did "
                f"not stop within {STOP_S:g} s: if a device is in use, switch it off and on"
            )
        stopper.join()
    if errors:
        raise errors[0]


def run_watched(
    graph: Any,
    look: Callable[[], object],
    period_s: float = 0.2,
    wind_down: Callable[[], object] | None = None,
) -> None:
    """Run to the end, calling `look` meanwhile. Ctrl-C, or an error in `look`, stops it cleanly.

    wind_down: ends the sources. After Ctrl-C, what they have sent gets a moment to pass.
    """
    with running(graph) as ended:
        try:
            while not ended.wait(period_s):
                look()
        except KeyboardInterrupt:
            if wind_down is not None:
                wind_down()
                ended.wait(_WIND_DOWN_S)
            raise
