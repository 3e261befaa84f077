# SPDX-License-Identifier: GPL-3.0-or-later
"""The options and the live display that `rx`, `tx` and `calibrate` share."""

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from rich.console import Console, RenderableType
from rich.live import Live

from .. import phy
from ..blocks.running import run_watched
from ..duplex.sender import RETRIES
from ..duplex.tun import Tun
from ..radio import usrp_array_source
from ..radio.burst_reports import REMEDIES
from ..radio.device import is_virtual
from ..radio.virtual import VirtualDevice

_REFRESH_S = 0.5
_LOG_S = 5.0  # between reports, where there is no terminal to redraw
_SKIPPING = "the host came too late for some slots: free the processor, or raise lead_s"


def add_device(parser: argparse.ArgumentParser, transmits: bool = False) -> Any:
    """Add the options of a device, and return their group."""
    group = parser.add_argument_group("device")
    add = group.add_argument
    add(
        "--device",
        required=True,
        metavar="ARGS",
        help="virtual[,snr_db=20,...], or UHD's arguments, such as serial=31A2B3C",
    )
    for flag, unit, usual in (
        ("frequency", "Hz", "the frame's carrier"),
        ("gain", "dB", "mid-range"),
    ):
        text = unit if transmits else f"{unit} (default: {usual})"
        add(f"--{flag}", type=float, required=transmits, metavar="X", help=text)
    add(
        "--clock-source",
        default="auto",
        metavar="NAME",
        help="internal, external or gpsdo (default: external for several units, else internal)",
    )
    add("--time-source", default="auto", metavar="NAME", help="default: as --clock-source")
    add("--lo-offset", type=float, metavar="X", help="Hz (default: just outside the band)")
    add("--port", default="", metavar="NAME", help="the connector, such as RX2 or TX/RX")
    add("--subdev", default="", metavar="SPEC", help='such as "A:A A:B"')
    if not transmits:
        add("--antennas", type=int, default=4, metavar="N", help="default: %(default)s")
        add(
            "--lo-sharing",
            default="internal",
            metavar="NAME",
            help="internal, export (channel 0 feeds the others) or external (default: internal)",
        )
    return group


def add_front_end(group: Any, direction: str, meaning: str, usual_subdev: str) -> None:
    """Add the port and the subdevice of a command's second direction."""
    port, subdev = f"the connector {meaning}", f"its subdevice (default: {usual_subdev})"
    group.add_argument(f"--{direction}-port", default="", metavar="NAME", help=port)
    group.add_argument(f"--{direction}-subdev", default="", metavar="SPEC", help=subdev)


def add_downlink(parser: argparse.ArgumentParser, meaning: str) -> Any:
    """Add the options of the two-way link, and return their group."""
    group = parser.add_argument_group("downlink")
    group.add_argument("--downlink-frequency", type=float, metavar="HZ", help=meaning)
    group.add_argument("--tun", metavar="NAME", help="carry this network interface's IP packets")
    group.add_argument(
        "--retries",
        type=int,
        metavar="N",
        help=f"how often lost bytes are sent again; 0 for never (default: {RETRIES})",
    )
    return group


def retries(options: argparse.Namespace) -> int:
    """Return --retries, after refusing what only a downlink can do."""
    if options.downlink_frequency is None:
        if options.retries:
            raise ValueError("--retries needs acknowledgements: give --downlink-frequency too")
        if str(options.code).strip().lower() == "auto":
            raise ValueError(
                "with --code auto the base station chooses the rate: give --downlink-frequency too"
            )
    return RETRIES if options.retries is None else int(options.retries)


def interface(options: argparse.Namespace) -> Tun | None:
    if options.tun is not None and options.downlink_frequency is None:
        raise ValueError("IP needs both directions: give --downlink-frequency with --tun")
    return None if options.tun is None else Tun(options.tun)


def fault_lines(counts: Mapping[str, Any], lead_can_rise: bool) -> list[str]:
    """Return what to do about a transmitter's faults."""
    lead = ", or raise --lead-s" * lead_can_rise
    return [
        f"{remedy[0].upper()}{remedy[1:].replace(', or raise lead_s', lead)}."
        for name, remedy in {**REMEDIES, "skipped_slots": _SKIPPING}.items()
        if counts.get(name)
    ]


def device(options: argparse.Namespace, **virtual: Any) -> str | VirtualDevice:
    """Return the device. `virtual` is for the other end of the link, if that is simulated."""
    arguments: str = options.device
    return VirtualDevice(arguments, **virtual) if is_virtual(arguments) else arguments


def tuning(options: argparse.Namespace) -> dict[str, Any]:
    names = ("frequency", "gain", "clock_source", "time_source", "lo_offset", "port", "subdev")
    return {name: getattr(options, name) for name in names}


def array_source(
    options: argparse.Namespace, frame: phy.Frame, chosen: str | VirtualDevice
) -> usrp_array_source:
    return usrp_array_source(
        frame, options.antennas, chosen, lo_sharing=options.lo_sharing, **tuning(options)
    )


def run_showing(
    graph: Any, report: Callable[[], RenderableType], check: Callable[[], None] = lambda: None
) -> None:
    """Run with a live report on standard error. Print the last one, also after Ctrl-C.

    check: raises to end the run. It is called once more at the end.
    """
    console = Console(stderr=True, highlight=False, markup=False)
    live = Live(console=console, transient=True, auto_refresh=False)
    due = time.monotonic() + _LOG_S

    def look() -> None:
        nonlocal due
        check()
        if console.is_terminal:
            live.update(report(), refresh=True)
        elif time.monotonic() > due:
            due = time.monotonic() + _LOG_S
            console.print(report())

    try:
        with live if console.is_terminal else contextlib.nullcontext():
            run_watched(graph, look, _REFRESH_S)
    finally:
        Console(highlight=False, markup=False).print(report())
        if not isinstance(sys.exception(), ValueError):
            check()
