# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the gain, phase and delay of each receive chain, and save them for --calibration.

One reference must reach all antennas: through a splitter with equal cables, or from a known angle
in clear line of sight. Any signal in the band will do, such as that of gr_otfs tx --repeat.
"""

import argparse

from rich.console import Console
from rich.table import Table

from ..files import check_writable
from ..phy.math import checks
from ..radio import Calibration
from ..radio.station import measure_array
from . import devices
from . import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help="the calibration, in TOML")
    parser.add_argument(
        "--angle-deg",
        type=float,
        default=90.0,
        metavar="X",
        help="of the reference, from the array's axis (default: 90, broadside or a splitter)",
    )
    parser.add_argument(
        "--element-spacing", type=float, default=0.5, metavar="X", help="wavelengths (default: 0.5)"
    )
    devices.add_device(parser)
    shared.add_frame(parser, default="testbed")


def run(options: argparse.Namespace) -> int:
    frame = shared.frame(options)
    antennas = checks.whole("antennas", options.antennas, 2, 64)
    geometry = {
        "angle_deg": checks.number("angle_deg", options.angle_deg, 0, 180),
        "element_spacing": checks.number("element_spacing", options.element_spacing, 0.01, 100),
    }
    check_writable(options.out)
    source = devices.array_source(options, frame, devices.device(options, senders=0, **geometry))
    chains = measure_array(frame, antennas, source, geometry)
    calibration = Calibration.from_chains(frame, chains, source.gain, options.frequency)
    calibration.check(frame, antennas)
    calibration.save(options.out)

    table = Table(box=None, pad_edge=False)
    for name in ("antenna", "gain dB", "phase deg", "delay ns", "coherence"):
        table.add_column(name, justify="right")
    for antenna in range(antennas):
        table.add_row(
            str(antenna),
            f"{calibration.gain_db[antenna]:+.2f}",
            f"{calibration.phase_deg[antenna]:+.1f}",
            f"{calibration.delay_s[antenna] * 1e9:+.1f}",
            f"{chains.coherence[antenna]:.3f}",
        )
    Console().print(table)
    return 0
