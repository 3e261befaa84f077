# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file as one user, in bursts on the frame clock that all users share.

With --downlink-frequency it takes that clock from the base station, and needs no reference.
It then sends lost bytes again, and ends when all are acknowledged, or with an error.
With --device virtual, a simulated base station says what it received.
"""

import argparse
import functools
from typing import Any

from gnuradio import gr
from rich.console import Group, RenderableType
from rich.text import Text

from .. import phy
from ..duplex import terms, words
from ..duplex.tun import Tun
from ..radio import usrp_locked_user, usrp_user_sink
from ..radio.station import connect_user
from ..radio.virtual import BACKOFF_DB, LEAD_S
from . import devices
from . import options as shared

MOST_LEAD_S = 0.5  # that the burst timer takes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", nargs="?", metavar="PAYLOAD", help="a file, or a pipe such as /dev/stdin"
    )
    parser.add_argument("--user", type=int, default=0, metavar="U", help="from 0 (default: 0)")
    parser.add_argument("--repeat", action="store_true", help="send it again until Ctrl-C")
    shared.add_code(parser, auto="with which the base station chooses the rate")
    group = devices.add_device(parser, transmits=True)
    for flag, default, meaning in (
        ("--timing-advance-s", 0.0, "send this much earlier; gr_otfs rx says how much"),
        ("--backoff-db", BACKOFF_DB, "the mean power under full scale"),
    ):
        text = f"{meaning} (default: %(default)s)"
        group.add_argument(flag, type=float, default=default, metavar="X", help=text)
    lead = f"how early a burst is handed over (default: {LEAD_S}; {terms.LEAD_S} with a downlink)"
    group.add_argument("--lead-s", type=float, metavar="X", help=lead)
    group = devices.add_downlink(parser, "listen there first, and lock to the base station")
    group.add_argument("--receive-gain", type=float, metavar="X", help="dB (default: mid-range)")
    devices.add_front_end(group, "receive", "that hears the downlink", "as --subdev")
    shared.add_frame(parser, default="testbed")


def run(options: argparse.Namespace) -> int:
    frame = shared.frame(options)
    device = devices.device(options, code=options.code, quiet=True)
    if bool(options.path) == (options.tun is not None):
        raise ValueError("name one thing to send: a PAYLOAD, or an interface with --tun")
    retries, tun = devices.retries(options), devices.interface(options)
    graph = gr.top_block("tx")
    if options.downlink_frequency is not None:
        return _run_locked(options, graph, frame, device, tun, retries)
    for name in ("gain", "port", "subdev"):
        if getattr(options, f"receive_{name}") not in (None, ""):
            raise ValueError(f"--receive-{name} is for the downlink: give --downlink-frequency too")
    lead_s = LEAD_S if options.lead_s is None else options.lead_s
    source, transmitter = connect_user(
        graph, frame, options.user, options.path, options.code, options.repeat
    )
    sink = usrp_user_sink(
        frame,
        device,
        timing_advance_s=options.timing_advance_s,
        backoff_db=options.backoff_db,
        lead_s=lead_s,
        **devices.tuning(options),
    )
    graph.connect(transmitter, sink)
    show = functools.partial(report, sink, options.user, lead_s < MOST_LEAD_S)
    devices.run_showing(graph, show, sink.check)
    if source.error():
        raise ValueError(source.error())
    return 0


def _run_locked(
    options: argparse.Namespace,
    graph: Any,
    frame: phy.Frame,
    device: Any,
    tun: Tun | None,
    retries: int,
) -> int:
    if options.timing_advance_s:
        raise ValueError(
            "with a downlink the base station sets the advance: drop --timing-advance-s"
        )
    user = usrp_locked_user(
        frame,
        device,
        options.user,
        options.downlink_frequency,
        file=options.path or "",
        repeat=options.repeat,
        receive_gain=options.receive_gain,
        receive_port=options.receive_port,
        receive_subdev=options.receive_subdev,
        code=options.code,
        retries=retries,
        backoff_db=options.backoff_db,
        lead_s=terms.LEAD_S if options.lead_s is None else options.lead_s,
        **devices.tuning(options),
    )
    user.end.tun = tun
    graph.connect(user)
    show = functools.partial(report, user, options.user, user.end.lead_s < terms.MOST_LEAD_S)
    devices.run_showing(graph, show, user.check)
    if not options.repeat and (shortfall := user.shortfall()):
        raise ValueError(f"{options.path} has not arrived whole. {shortfall}")
    return 0


def report(
    sink: usrp_user_sink | usrp_locked_user, user: int, lead_can_rise: bool
) -> RenderableType:
    counts: dict[str, Any] = sink.statistics()
    lines = [
        f"User {user} has sent {counts['bursts']:,} bursts: {counts['late_bursts']:,} late, "
        f"{counts['underflows']:,} underflows."
    ]
    if isinstance(sink, usrp_locked_user):
        lines[0] += f" It has skipped {counts['skipped_slots']:,} slots."
        lines.append(f"It {words.at_the_user(counts)}")
        lines += words.traffic_at_the_user(counts)
    lines += devices.fault_lines(counts, lead_can_rise)
    if counts["reduced_bursts"] > counts["bursts"] / 100:
        lines.append(
            f"{counts['reduced_bursts']:,} bursts were scaled down so as not to clip: "
            "raise --backoff-db."
        )
    if sink.station is not None:
        heard = sink.station.statistics()["users"][user]
        lines.append(
            f"The virtual base station has received {heard['packets']:,} packets, "
            f"and {heard['damaged']:,} damaged ones."
        )
    return Group(*map(Text, lines))
