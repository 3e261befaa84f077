# SPDX-License-Identifier: GPL-3.0-or-later
"""The gr_otfs command. Each subcommand is a module here with add_arguments() and run()."""

import argparse
import contextlib
import importlib
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from .. import __version__
from ..needs import require_gnuradio

COMMANDS = {
    "simulate": "run the multi-user uplink through a flowgraph, and score it",
    "frame": "describe or draw a frame, or propose one",
    "tx": "send a file as one user, on a USRP or the virtual radio",
    "rx": "receive all users, on a USRP array or the virtual radio",
    "calibrate": "measure the gains and phases of the receive chains",
    "encode": "turn a file into one user's samples, as a SigMF recording",
    "decode": "turn a recording into each user's bytes",
    "channels": "give the delay and Doppler spreads of a channels file, and draw them",
    "study": "sweep settings as a TOML file describes",
    "reproduce": "draw the figures of the paper's evaluation",
    "doctor": "check the installation, and say how to mend it",
    "register": "make GRC and GNU Radio's Python find this install",
}
_WITHOUT_GNURADIO = ("frame", "encode", "channels", "study", "reproduce", "doctor")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives a message and status 2, and Ctrl-C status 130."""
    # GNU Radio logs to standard output, which holds a command's results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    own_process = arguments is None
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog="gr_otfs", description="Multi-user MIMO-OTFS.")
    parser.add_argument("--version", action="version", version=f"gr-otfs {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, allow_abbrev=False)
            if arguments[:1] == [name]:  # the others' imports would only slow the start
                if name not in _WITHOUT_GNURADIO:
                    require_gnuradio(name)
                module = importlib.import_module(f"{__name__}.{name}")
                command.description = module.__doc__
                module.add_arguments(command)
        options = parser.parse_args(_join_negative_numbers(arguments))
        with _ending_as_on_ctrl_c(), _warnings_in_one_line():
            status = int(module.run(options) or 0)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("gr_otfs: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"gr_otfs: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except (ValueError, ImportError) as error:
        print(f"gr_otfs: {error}", file=sys.stderr)
        if getattr(error, "holds_a_thread", False) and own_process:
            sys.stdout.flush()
            os._exit(2)
        return 2
    except MemoryError:
        print("gr_otfs: out of memory: use a smaller frame or fewer antennas", file=sys.stderr)
        return 2


def _join_negative_numbers(arguments: list[str]) -> list[str]:
    """argparse would take the value in "--timing-advance-s -6e-6" for an option."""
    joined = arguments[:1]
    for argument in arguments[1:]:
        if re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf$)", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


@contextlib.contextmanager
def _warnings_in_one_line() -> Iterator[None]:
    """Show each warning once, without the place in the source that it came from."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"gr_otfs: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def _ending_as_on_ctrl_c() -> Iterator[None]:
    """So that `timeout`, or a closed terminal, leaves whole files. nohup keeps its effect."""
    endings = [s for s in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(s) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        endings = []
    for ending in endings:
        signal.signal(ending, signal.default_int_handler)
    try:
        yield
    finally:
        for ending in endings:
            signal.signal(ending, signal.SIG_DFL)
