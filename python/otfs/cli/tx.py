# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file as one user, in bursts on the frame clock that all users share.

With --device virtual, a simulated base station says what it received.
"""

import argparse
import functools

from gnuradio import gr
from rich.console import Group, RenderableType
from rich.text import Text

from ..radio import usrp_user_sink
from ..radio.station import connect_user
from ..radio.user_sink import REMEDIES
from ..radio.virtual import BACKOFF_DB, LEAD_S
from . import devices
from . import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PAYLOAD", help="a file, or a pipe such as /dev/stdin")
    parser.add_argument("--user", type=int, default=0, metavar="U", help="from 0 (default: 0)")
    parser.add_argument("--repeat", action="store_true", help="send it again until Ctrl-C")
    shared.add_code(parser)
    group = devices.add_device(parser, transmits=True)
    for flag, default, meaning in (
        ("--timing-advance-s", 0.0, "send this much earlier; gr_otfs rx says how much"),
        ("--backoff-db", BACKOFF_DB, "the mean power under full scale"),
        ("--lead-s", LEAD_S, "how early a burst is handed to the device"),
    ):
        text = f"{meaning} (default: %(default)s)"
        group.add_argument(flag, type=float, default=default, metavar="X", help=text)
    shared.add_frame(parser, default="testbed")


def run(options: argparse.Namespace) -> int:
    frame = shared.frame(options)
    device = devices.device(options, code=options.code, quiet=True)
    graph = gr.top_block("tx")
    source, transmitter = connect_user(
        graph, frame, options.user, options.path, options.code, options.repeat
    )
    sink = usrp_user_sink(
        frame,
        device,
        timing_advance_s=options.timing_advance_s,
        backoff_db=options.backoff_db,
        lead_s=options.lead_s,
        **devices.tuning(options),
    )
    graph.connect(transmitter, sink)
    devices.run_showing(graph, functools.partial(report, sink, options.user), sink.check)
    if source.error():
        raise ValueError(source.error())
    return 0


def report(sink: usrp_user_sink, user: int) -> RenderableType:
    counts = sink.statistics()
    lines = [
        f"User {user} has sent {counts['bursts']:,} bursts: {counts['late_bursts']:,} late, "
        f"{counts['underflows']:,} underflows."
    ]
    lines += [
        f"{remedy[0].upper()}{remedy[1:].replace('lead_s', '--lead-s')}."
        for name, remedy in REMEDIES.items()
        if counts[name]
    ]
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
