# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive all users, and show each one's quality and offsets, with what to correct.

It runs until Ctrl-C, or for --seconds. With --device virtual the users are simulated too.
"""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from gnuradio import gr
from rich.console import Group, RenderableType
from rich.text import Text

from .. import phy
from ..blocks.packets import packet_receiver, packet_sink, packet_source
from ..blocks.running import running
from ..channels.sounder import channel_sink
from ..duplex.terms import LEAD_S
from ..duplex.tun import Tun
from ..phy.math import checks
from ..radio import Calibration, apply_calibration, status, usrp_base_station, usrp_user_sink
from ..radio.device import completed, is_virtual
from ..radio.duplex_blocks import Forwarder
from ..radio.station import connect_user, first_samples
from ..recordings import recording_sink
from . import devices, tx
from . import options as shared
from .goodput import Goodput
from .rx_report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", help="write user0.bin, ... and frames.jsonl there")
    add("--record", metavar="NAME.sigmf-meta", help="save the samples, before any calibration")
    add("--datatype", default="cf32_le", help="of the recording: cf32_le (default) or ci16_le")
    add("--no-decode", action="store_true", help="only record and show levels, for a slow host")
    add("--seconds", type=float, metavar="X", help="stop after this much of the signal")
    add("--calibration", metavar="FILE", help="from gr_otfs calibrate; angles need it")
    shared.add_channels(parser)
    shared.add_synchroniser(parser)
    shared.add_code(parser, auto="which chooses each user's rate over a downlink")
    group = devices.add_device(parser)
    group.add_argument(
        "--send",
        nargs="+",
        default=[],
        metavar="FILE",
        help="what the virtual users send. A real device sends one file itself, as user 0",
    )
    group.add_argument(
        "--send-gain",
        type=float,
        metavar="X",
        help="dB; a real device needs it for --send or a downlink",
    )
    devices.add_front_end(group, "send", "that sends either", "the device's own")
    group = devices.add_downlink(parser, "also send on this frequency, and lock the users to it")
    lead = "how early a burst is handed to the device (default: %(default)s)"
    group.add_argument("--lead-s", type=float, default=LEAD_S, metavar="X", help=lead)
    shared.add_frame(parser, default="testbed")
    shared.add_receiver(parser)


def run(options: argparse.Namespace) -> int:
    station = _Station(options, shared.frame(options))
    with station.sending():
        devices.run_showing(station.graph, station.report, station.check)
    station.check_files(options.send)
    return 0


class _Station:
    _receiver: packet_receiver | None = None
    _recorder: recording_sink | None = None
    _files: packet_sink | None = None
    _payload: packet_source | None = None
    _sink: usrp_user_sink | None = None
    _sounder: channel_sink | None = None
    _failure = False

    def __init__(self, options: argparse.Namespace, frame: phy.Frame) -> None:
        self.graph = gr.top_block("rx")
        self._sender = gr.top_block("send")  # apart, so that it can end with the reception
        self._frame = frame
        self._wants_angles = str(options.array).lower() == "ula"
        self._calibrated = bool(options.calibration)
        device = devices.device(options, files=options.send, code=options.code)
        loopback = isinstance(device, str) and bool(options.send)
        _check_options(options, loopback)
        retries, tun = devices.retries(options), devices.interface(options)
        antennas = options.antennas
        samples = None
        if options.seconds is not None:
            seconds = checks.number("seconds", options.seconds, 0, 1e9)
            samples = round(seconds * frame.sample_rate)

        # Whatever can be refused is built before the device is opened, which takes seconds.
        calibration = Calibration.load(options.calibration) if options.calibration else None
        if calibration:
            calibration.check(frame, antennas, options.frequency or frame.carrier_frequency)
        calibrator = apply_calibration(frame, antennas, calibration) if calibration else None
        if not options.no_decode:
            self._add_receiver(options, live=isinstance(device, str))
        if options.record:
            self._recorder = recording_sink(
                frame, antennas, options.record, options.datatype, options.code
            )
        if loopback:
            self._add_loopback(options)
        if options.downlink_frequency is None:
            self._source = devices.array_source(options, frame, device)
        else:
            self._source = self._add_downlink(options, device, tun, retries)
        if self._source.gain_room_db is not None:
            _warn_of_another_gain(calibration, self._source.gain)
        elif options.gain is not None:
            _warn("--gain has no effect on the virtual device: set level_db in --device")

        for antenna, port in enumerate(first_samples(self.graph, self._source, antennas, samples)):
            if self._recorder is not None:
                self.graph.connect(port, (self._recorder, antenna))
            if self._receiver is not None:
                between = [] if calibrator is None else [(calibrator, antenna)]
                self.graph.connect(port, *between, (self._receiver, antenna))

    def _add_receiver(self, options: argparse.Namespace, live: bool) -> None:
        frame = self._frame
        self._receiver = packet_receiver(
            frame,
            options.antennas,
            options.code,
            live=live,
            **shared.packet_receiver_settings(options, frame, options.antennas),
        )
        self._listener = status.Listener(frame)
        self._goodput = Goodput(frame.users)
        if options.channels is not None:
            self._sounder = channel_sink(frame, options.antennas, options.channels)
        for block in (self._listener, self._sounder):
            for port in ("frames", "channels") if block is not None else ():
                self.graph.msg_connect(self._receiver, port, block, port)
        if options.out:
            self._files = packet_sink(frame, options.out)
            for port in [*(f"pdus{user}" for user in range(frame.users)), "frames"]:
                self.graph.msg_connect(self._receiver, port, self._files, port)

    def _add_downlink(
        self, options: argparse.Namespace, device: Any, tun: Tun | None, retries: int
    ) -> usrp_base_station:
        station = usrp_base_station(
            self._frame,
            options.antennas,
            device,
            options.downlink_frequency,
            options.send_gain,
            code=options.code,
            retries=retries,
            lead_s=options.lead_s,
            lo_sharing=options.lo_sharing,
            downlink_port=options.send_port,
            downlink_subdev=options.send_subdev,
            **devices.tuning(options),
        )
        # Only a radio runs on while the decoder is behind.
        for port in ("bursts", "frames") if isinstance(device, str) else ("frames",):
            self.graph.msg_connect(self._receiver, port, station, "frames")
        station.end.tun, station.end.decodes = tun, True
        if tun is not None:
            Forwarder(station.end).listen_to(self.graph, self._receiver)
        return station

    def _add_loopback(self, options: argparse.Namespace) -> None:
        self._payload, transmitter = connect_user(
            self._sender, self._frame, 0, options.send[0], options.code
        )
        tuning = devices.tuning(options)
        tuning.update(gain=options.send_gain, port=options.send_port, subdev=options.send_subdev)
        device = completed(options.device, options.lo_sharing)  # the sink opens it for the source
        # The first burst must not leave before the array has begun to stream.
        self._sink = usrp_user_sink(self._frame, device, lead_s=tx.MOST_LEAD_S, **tuning)
        self._sender.connect(transmitter, self._sink)

    @contextlib.contextmanager
    def sending(self) -> Iterator[None]:
        """Transmit from the same device, if that was asked for, and no longer than this lasts."""
        with running(self._sender) if self._sink is not None else contextlib.nullcontext():
            yield

    def check(self) -> None:
        """Raise what makes it pointless to go on."""
        if self._receiver is not None:  # also where no report is drawn
            counts = self._receiver.statistics()
            self._goodput.add(counts["samples"] / self._frame.sample_rate, counts["goodput_bytes"])
        try:
            for device in (self._source, self._sink):
                if device is not None:
                    device.check()
        except ValueError:
            self._failure = True
            raise
        if self._recorder is not None and self._recorder.error:
            raise self._recorder.error
        if self._sounder is not None and self._sounder.error:
            raise ValueError(self._sounder.error)
        for block in (self._files, self._payload):
            if block is not None and block.error():
                raise ValueError(block.error())

    def check_files(self, paths: list[str]) -> None:
        """Raise if a simulated user knows that its file has not arrived whole."""
        cell = self._source.cell if isinstance(self._source, usrp_base_station) else None
        faults = [
            f"{path} has not arrived whole. {shortfall}"
            for path, user in zip(paths, cell.users.values() if cell else (), strict=False)
            if (shortfall := user.end.shortfall())
        ]
        if faults:
            raise ValueError(". ".join(faults))

    def report(self) -> RenderableType:
        report = Report(self._frame, self._source)
        advice: list[str] = []
        if self._receiver is not None:
            report.add_users(self._receiver, self._listener, self._goodput)
            if self._wants_angles:
                report.add_angle_advice(self._calibrated)
            if fault := self._receiver.last_fault():
                advice.append(f"The receiver failed on a frame: {fault.splitlines()[0]}")
        parts, advice = report.parts(), report.advice() + advice
        if self._failure:
            advice = ["The device has stopped."]
        if self._sink is not None:
            parts.append(tx.report(self._sink, 0, lead_can_rise=False))
        return Group(*parts, *map(Text, advice or ["Nothing to correct."]))


def _check_options(options: argparse.Namespace, loopback: bool) -> None:
    if options.no_decode and (
        options.out or options.calibration or options.channels or not options.record
    ):
        raise ValueError(
            "--no-decode needs --record, and has no use for --out, --channels or --calibration"
        )
    if options.downlink_frequency is not None:
        if options.no_decode or loopback:
            raise ValueError(
                "a downlink needs the receiver and the transmitter: drop --no-decode and --send"
            )
        if options.send_gain is None and not is_virtual(options.device):
            raise ValueError("--downlink-frequency transmits, so it needs an explicit --send-gain")
    elif (options.send_port or options.send_subdev) and not options.send:
        raise ValueError("--send-port and --send-subdev need --send or --downlink-frequency")
    if loopback and len(options.send) > 1:
        raise ValueError("a real device sends one file: run gr_otfs tx for each other user")
    if loopback and None in (options.frequency, options.send_gain):
        raise ValueError("--send transmits, so it needs an explicit --frequency and --send-gain")


def _warn_of_another_gain(calibration: Calibration | None, gain: float | None) -> None:
    made_at = None if calibration is None else calibration.receive_gain
    if made_at is not None and gain is not None and abs(gain - made_at) > 0.1:
        _warn(
            f"the calibration was made at --gain {made_at:g}, and phases change with the gain: use "
            "that gain, or calibrate again"
        )


def _warn(warning: str) -> None:
    print(f"gr_otfs: warning: {warning}", file=sys.stderr)
