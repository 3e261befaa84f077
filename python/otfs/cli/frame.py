# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw a frame and print its rates and limits. With --sample-rate, propose the frame."""

import argparse
import dataclasses
import json

from rich.console import Console

from .. import phy
from ..files import check_writable, replacing
from ..frames import terminal
from . import options as shared

_NEEDED = ("sample_rate", "carrier_frequency", "max_delay_s", "speed_kmh", "users")
_OPTIONAL = ("pilot", "modulation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="FRAME", help="the same as --frame")
    shared.add_frame(parser, default=None)
    group = parser.add_argument_group("proposal", "These three, --carrier-frequency and --users:")
    group.add_argument("--sample-rate", type=float, metavar="X", help="the radio's, in Hz")
    group.add_argument(
        "--max-delay-s", type=float, metavar="X", help="the delay spread, first path to last"
    )
    group.add_argument("--speed-kmh", type=float, metavar="X", help="of the fastest user")
    group = parser.add_argument_group("output", "A FILE of - prints that alone.")
    group.add_argument("--toml", metavar="FILE", help="save the frame, for --frame")
    group.add_argument("--json", metavar="FILE", help="save the frame and its figures")
    group.add_argument("--picture", metavar="NAME.png", help="save the drawing; also .svg or .pdf")


def run(options: argparse.Namespace) -> int:
    if options.name and options.frame:
        raise ValueError(f"the frame is both {options.name} and {options.frame}: name one")
    options.frame = options.frame or options.name
    request = (options.sample_rate, options.max_delay_s, options.speed_kmh)
    proposing = any(value is not None for value in request)
    if proposing:
        frame = _propose(options)
    else:
        frame = phy.Frame.load(options.frame or "paper", **shared.frame_changes(options))

    wanted = ((options.toml, frame.to_toml()), (options.json, _json(frame)))
    texts = {path: text for path, text in wanted if path}
    if options.toml and options.toml == options.json:
        raise ValueError(f"--toml and --json are both {options.toml}: give each its own file")
    for path in texts.keys() - {"-"}:
        check_writable(path)
    if options.picture:
        from ..frames.picture import save_picture  # Matplotlib is slow to import

        save_picture(frame, options.picture)
    for path in texts.keys() - {"-"}:
        with replacing(path) as partial:
            partial.write_text(texts[path], encoding="utf-8")

    if "-" in texts:
        print(texts["-"], end="")
    else:
        _show(frame)
        if proposing:
            print(f"\n{frame.to_toml()}", end="")
    return 0


def _propose(options: argparse.Namespace) -> phy.Frame:
    names = (*_NEEDED, *_OPTIONAL)
    chosen = [name for name in shared.frame_changes(options) if name not in names]
    if fixed := ["frame"] * bool(options.frame) + chosen:
        raise ValueError(f"a proposal chooses the frame's sizes itself: leave out {_flags(fixed)}")
    request = {name: value for name in names if (value := getattr(options, name)) is not None}
    if missing := [name for name in _NEEDED if name not in request]:
        raise ValueError(f"a proposal also needs {_flags(missing)}")
    return phy.propose_frame(**request)


def _flags(names: list[str]) -> str:
    return ", ".join("--" + name.replace("_", "-") for name in names)


def _json(frame: phy.Frame) -> str:
    derived = ("sample_rate", "samples", "duration_s", "bits_per_user", "pilot_overhead")
    record = {
        "version": 1,
        "frame": frame.to_dict(),
        **{name: getattr(frame, name) for name in derived},
        **dataclasses.asdict(phy.frame_figures(frame)),
    }
    return f"{json.dumps(record, indent=2)}\n"


def _show(frame: phy.Frame) -> None:
    console = Console(highlight=False)
    console.print(terminal.drawing(frame, min(console.width, 120)), soft_wrap=True)
    console.print()
    console.print(terminal.table(frame))
