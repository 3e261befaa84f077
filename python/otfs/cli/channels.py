# SPDX-License-Identifier: GPL-3.0-or-later
"""Give the delay and Doppler spreads of a channels file, and draw them over time.

The file is one that `decode` or `rx` has written with --channels, or a ray tracer's.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from .. import phy
from ..channels.reading import read_channels
from ..channels.spreads import measure_spreads
from ..files import check_writable, picture_format
from . import options as shared

_FIGURES = ("power", "mean_delay_s", "delay_spread_s", "mean_doppler_hz", "doppler_spread_hz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FILE", help=".npz or .mat")
    parser.add_argument(
        "--picture", metavar="NAME.png", help="profiles, spectra and spreads; also .svg or .pdf"
    )
    parser.add_argument("--csv", metavar="FILE", help="each user's figures in each drop")
    shared.add_frame(parser, default=None)


def run(options: argparse.Namespace) -> int:
    for path in filter(None, (options.picture, options.csv)):
        check_writable(path)
    if options.picture:
        picture_format(options.picture)
    file = read_channels(options.path, options.users)
    spreads = measure_spreads(file, _frame(options, file.notes))
    times_s = file.notes["time_s"][spreads.drops.astype(int)] if "time_s" in file.notes else None

    drops, users, _, antennas = file.gains.shape
    print(f"drops: {drops}, users: {users}, antennas: {antennas}")
    table = Table(box=None)
    for name in ("user", "RMS delay spread, ns", "RMS Doppler spread, Hz"):
        table.add_column(name, justify="right")
    overall = zip(
        spreads.overall("delay_spread_s"), spreads.overall("doppler_spread_hz"), strict=True
    )
    for user, (delay_s, doppler_hz) in enumerate(overall):
        table.add_row(str(user), f"{delay_s * 1e9:.1f}", f"{doppler_hz:.1f}")
    Console().print(table)
    if options.csv:
        from ..study.report import write_csv

        rows = [
            {
                "drop": spreads.drops[row],
                "time_s": np.nan if times_s is None else times_s[row],
                "user": user,
                **{name: getattr(spreads, name)[row, user] for name in _FIGURES},
            }
            for row, user in np.ndindex(spreads.power.shape)
        ]
        write_csv(Path(options.csv), rows)
    if options.picture:
        from ..channels import picture  # Matplotlib is slow to import

        picture.save(spreads, times_s, options.picture)
    return 0


def _frame(options: argparse.Namespace, notes: dict[str, Any]) -> phy.Frame:
    """Only the band and the duration matter: by default the measured ones, or else testbed's."""
    if options.frame or not {"bandwidth_hz", "duration_s"} <= set(notes):
        return phy.Frame.load(options.frame or "testbed", **shared.frame_changes(options))
    usual = phy.Frame.load("testbed")
    symbol_s = (usual.delay_bins + usual.cp_length) / notes["bandwidth_hz"][0]
    symbols = int(np.clip(notes["duration_s"][0] / symbol_s, 14, 512).round())
    return usual.replace(
        subcarrier_spacing=notes["bandwidth_hz"][0] / usual.delay_bins, doppler_bins=symbols
    )
