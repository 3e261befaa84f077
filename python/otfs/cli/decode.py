# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn a recording into DIR/user0.bin, ... and DIR/frames.jsonl.

Each user's file holds the payloads that pass their CRC, in order. The antenna count comes from
the recording, and so do the frame and the code if gr-otfs made it.
"""

import argparse
import itertools
import sys
from collections.abc import Iterable
from typing import Any

from rich.console import Console
from rich.table import Table

from .. import phy
from ..recordings import Recording
from ..recordings.decoding import Decoding
from . import options as shared
from .findings import front_end_advice, stored_records
from .progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="IN.sigmf-meta",
        help="a SigMF, WAV, NumPy, MATLAB, File Meta Sink or raw file; or one for each antenna",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="created if need be")
    shared.add_channels(parser)
    shared.add_code(
        parser, None, "the recording's, or else convolutional", "for a link whose rates were chosen"
    )
    shared.add_synchroniser(parser)
    group = parser.add_argument_group("what the files do not say")
    group.add_argument("--antennas", type=int, metavar="N", help="default: one a file")
    group.add_argument("--datatype", metavar="NAME", help="such as ci16_le (default: cf32_le)")
    group.add_argument("--sample-rate", type=float, metavar="X", help="Hz (default: the frame's)")
    group.add_argument(
        "--centre-frequency",
        "--center-frequency",
        type=float,
        metavar="X",
        help="Hz, as the recorder was tuned (default: the frame's carrier)",
    )
    group.add_argument("--swap-iq", action="store_true", help="exchange I and Q")
    shared.add_frame(parser, default=None)
    shared.add_receiver(parser)


def run(options: argparse.Namespace) -> int:
    recording = Recording(
        options.paths,
        options.antennas,
        options.datatype,
        sample_rate=options.sample_rate,
        centre_frequency=options.centre_frequency,
        swap_iq=options.swap_iq,
    )
    frame = _frame(options, recording)
    if recording.antennas == 1 < frame.users and recording.user is None and not options.antennas:
        raise ValueError(
            f"{recording.name} holds 1 channel for users = {frame.users}: name each antenna's "
            "file, give --antennas for a raw file that interleaves them, or confirm --antennas 1"
        )
    code = options.code or recording.code or "convolutional"
    settings = shared.packet_receiver_settings(options, frame, recording.antennas)
    decoding = Decoding(recording, frame, options.out, options.channels, code=code, **settings)
    known_at_start = len(recording.warnings)
    _warn(recording.warnings)
    with progress_bar("decoding") as progress:
        decoding.run(progress)
    _warn(itertools.chain(recording.warnings[known_at_start:], decoding.warnings()))
    if decoding.statistics()["frames"]:
        _warn(front_end_advice(stored_records(options.out)))
    _summarise(decoding.statistics(), recording.antennas, frame)
    return 0


def _frame(options: argparse.Namespace, recording: Recording) -> phy.Frame:
    if options.frame:
        return shared.frame(options)
    if recording.frame is None:
        raise ValueError(
            f"{recording.name} does not say which frame was sent: "
            "give --frame paper, testbed, narrow or a TOML file"
        )
    return recording.frame.replace(**shared.frame_changes(options))


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"gr_otfs: warning: {warning}", file=sys.stderr)


def _summarise(statistics: dict[str, Any], antennas: int, frame: phy.Frame) -> None:
    print(
        f"antennas: {antennas}, seconds: {statistics['samples'] / frame.sample_rate:.4g}, "
        f"frames: {statistics['frames']}, overflows: {statistics['overflows']}"
    )
    users = [
        {**user, "missed": missed, "resent": stream["resent"]}
        for user, missed, stream in zip(
            statistics["users"], statistics["missed"], statistics["streams"], strict=True
        )
    ]
    counts = ["bytes", "packets", "damaged", "missed"]
    counts += ["resent"] * any(user["resent"] for user in users)
    table = Table(box=None)
    for name in ("user", *counts):
        table.add_column(name, justify="right")
    for user, values in enumerate(users):
        table.add_row(str(user), *(str(values[name]) for name in counts))
    Console().print(table)
