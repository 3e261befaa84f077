# SPDX-License-Identifier: GPL-3.0-or-later
"""The device "virtual": the virtual radio, with the other end of the link simulated too."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .. import _blocks, phy
from ..blocks.packets import packet_source, packet_transmitter
from ..blocks.virtual_radio import virtual_radio
from ..phy.air.impairments import listed
from ..phy.air.radio import radio_option_names
from ..phy.math import checks
from .device import parse_arguments

BACKOFF_DB = 14.0
LEAD_S = 0.1
_OWN = ("angle_deg", "antennas", "code", "packets", "pace", "quiet", "senders")
_OF_DOWNLINK = (
    "downlink_snr_db",
    "wander_ppm_per_s",
    "host_delay_s",
    "uplink_loss",
    "downlink_loss",
    "tun",
)
_CABLE_DELAY_BINS = 2
_ZEROS = "/dev/zero"


class VirtualDevice:
    """The arguments "virtual,key=value,...", where a list is written 0:-6.

    The keys are virtual_radio's options, and those of docs/virtual-radio.md, "The virtual device".
    `files` are what a source's users send, in order; without them each sends zeros.
    """

    def __init__(
        self, device: str, files: Sequence[str | os.PathLike[str]] = (), **defaults: Any
    ) -> None:
        arguments = parse_arguments(device)
        for key in ("virtual", "type"):
            arguments.pop(key, None)
        known = [name for name in radio_option_names() if name not in ("channels", "overflows")]
        checks.known_names("virtual device argument", arguments, [*_OWN, *_OF_DOWNLINK, *known])
        self.files = files
        self.options = {"level_db": -12.0, **defaults}
        self.options.update(
            {
                key: text if key in ("profile", "tun") else _value(text)
                for key, text in arguments.items()
            }
        )
        own = {key: self.options.pop(key) for key in _OWN if key in self.options}
        self.code: str = own.get("code", "convolutional")
        self.antennas = own.get("antennas")
        self.angle_deg = own.get("angle_deg")
        self.senders = own.get("senders")
        self.quiet = checks.flag("quiet", own.get("quiet", False))
        self.packets = checks.whole("packets", own.get("packets", 0), 0)
        self.pace = checks.number("pace", own.get("pace", 1), 1e-3)

    def radio(self, frame: phy.Frame, antennas: int) -> virtual_radio:
        if given := [key for key in _OF_DOWNLINK if key in self.options]:
            raise ValueError(f"{given[0]} needs a downlink: give a downlink frequency, or drop it")
        return virtual_radio(frame, antennas, **self.radio_options(frame, antennas))

    def radio_options(self, frame: phy.Frame, antennas: int) -> dict[str, Any]:
        options = dict(self.options)
        if self.angle_deg is not None:
            spacing = checks.number("element_spacing", options.pop("element_spacing", 0.5), 0, 100)
            angles = [checks.number("angle_deg", angle, 0, 180) for angle in listed(self.angle_deg)]
            delay_s = _CABLE_DELAY_BINS * frame.delay_bin_s
            options["channels"] = [
                phy.Channel.from_plane_waves(frame, antennas, delay_s, 0, 1, angle, spacing)
                for angle in angles[: frame.users]
            ]
            options["channels"] += [phy.Channel.absent(frame, antennas)] * (
                frame.users - len(angles)
            )
        return options

    def paced(self, graph: Any, frame: phy.Frame, radio: virtual_radio, antenna: int) -> Any:
        """Return an antenna's output. Holding the first to the pace holds them all."""
        if antenna > 0 or self.pace == np.inf:
            return radio, antenna
        throttle = blocks.throttle(gr.sizeof_gr_complex, self.pace * frame.sample_rate)
        graph.connect(radio, throttle)
        return throttle, 0

    def payloads(self, frame: phy.Frame) -> dict[int, Any]:
        """Return the file of each simulated user that sends."""
        if len(self.files) > frame.users:
            raise ValueError(f"{len(self.files)} files are too many for users = {frame.users}")
        paths = dict(enumerate(self.files or [_ZEROS] * frame.users))
        if self.senders is not None:
            users = [checks.whole("senders", u, 0, frame.users - 1) for u in listed(self.senders)]
            if len(users) < len(self.files):
                raise ValueError(f"{len(self.files)} files are too many for senders = {users}")
            paths = dict(zip(users, paths.values(), strict=False))
        return paths

    def connect_users(self, graph: Any, frame: phy.Frame, radio: virtual_radio) -> None:
        """Feed the radio as the users' own sinks would."""
        paths = self.payloads(frame)
        for user in range(frame.users):
            chain = [blocks.vector_source_c([])]
            if user in paths:
                chain = [packet_transmitter(frame, user, self.code)]
                graph.msg_connect(
                    packet_source(frame, paths[user], self.code), "pdus", *chain, "pdus"
                )
                if self.packets:
                    samples = self.packets * phy.burst_samples(frame)
                    chain.append(blocks.head(gr.sizeof_gr_complex, samples))
                chain.append(_blocks.burst_timer(frame, BACKOFF_DB, LEAD_S, None))
                chain.append(undo_backoff(BACKOFF_DB))
            graph.connect(*chain, (radio, user))


def undo_backoff(backoff_db: float) -> Any:
    """The virtual radio's SNR is that of a user of unit power."""
    return blocks.multiply_const_cc(10 ** (backoff_db / 20))


def _value(text: str) -> Any:
    if ":" in text:
        return [_value(part) for part in text.split(":") if part]
    return checks.from_text(text)
