# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that several commands share. Each has the name that it has in Python, TOML and GRC."""

import argparse
import dataclasses
from typing import Any

from .. import phy
from ..cores import local_cores
from ..phy.math import checks
from ..phy.sync.bursts import DEFAULT_OFFSET_PPM

_FRAME_HELP = {
    "delay_bins": "subcarriers in use",
    "doppler_bins": "OFDM symbols in a frame",
    "cp_length": "cyclic prefix, in delay bins",
    "fft_length": "at least delay_bins; more leaves the band edges empty",
    "subcarrier_spacing": "Hz",
    "carrier_frequency": "Hz",
    "users": "how many share the frame",
    "pilot": "csep, conventional, impulse or none",
    "pilot_delay": "delay bins of one user's pilot",
    "pilot_doppler": "Doppler bins of the pilot",
    "guard_delay": "the longest delay, in bins",
    "guard_doppler": "the Doppler span, in bins",
    "modulation": "qpsk, 16qam, 64qam or 256qam",
    "waveform": "otfs or ofdm",
    "prefix": "cp before each symbol, rcp once a frame, or zp for zero padding",
    "pilot_boost_db": "raises the pilots over the data",
}
_ESTIMATOR_OPTIONS = ("array", "element_spacing", "passes", "estimator_options")
_MOST_THREADS = 8  # one synchroniser cannot feed more
_SAMPLES_IN_WORK = 1 << 22  # of all threads together, which bounds their memory
_LIVE_THREADS = "enough to fill the cores; 1 with a class of your own"


def add_frame(parser: argparse.ArgumentParser, default: str | None = "paper") -> None:
    """Add --frame, and an option for each of its fields."""
    group = parser.add_argument_group("frame")
    fallback = f" (default: {default})" if default else ""
    group.add_argument(
        "--frame", default=default, help=f"paper, testbed, narrow or a TOML file{fallback}"
    )
    for field in dataclasses.fields(phy.Frame):
        flag = "--" + field.name.replace("_", "-")
        kind: Any = field.type
        group.add_argument(flag, type=kind, metavar="X", help=_FRAME_HELP[field.name])


def frame_changes(options: argparse.Namespace) -> dict[str, Any]:
    """Return the frame's fields that were given as options."""
    values = {name: getattr(options, name) for name in phy.Frame.field_names()}
    return {name: value for name, value in values.items() if value is not None}


def frame(options: argparse.Namespace) -> phy.Frame:
    return phy.Frame.load(options.frame, **frame_changes(options))


def add_receiver(parser: argparse.ArgumentParser, live: bool = True) -> None:
    group = parser.add_argument_group("receiver")
    for kind, names in (("estimator", phy.ESTIMATORS), ("detector", phy.DETECTORS)):
        choices = f"{', '.join(names)} or file.py:Class (default: %(default)s)"
        group.add_argument(f"--{kind}", default=next(iter(names)), metavar="NAME", help=choices)
    group.add_argument("--array", help="free (newton's default), or ula, which also fits angles")
    group.add_argument(
        "--element-spacing", type=float, metavar="X", help="wavelengths (default: 0.5)"
    )
    group.add_argument(
        "--passes",
        type=checks.from_text,
        metavar="N",
        help="2 or more use the detected data, and auto does for as long as that helps "
        "(default: auto for packets, or else 1)",
    )
    for kind, example in (("estimator", "paths=8"), ("detector", "max_iterations=10")):
        group.add_argument(
            f"--{kind}-options",
            type=_keywords,
            metavar="NAME=X,...",
            help=f"further arguments of its class, such as {example}",
        )
    group.add_argument(
        "--threads",
        type=int,
        default=None if live else 1,
        metavar="N",
        help=f"frames worked on at once (default: {_LIVE_THREADS if live else 1})",
    )


def _keywords(text: str) -> dict[str, Any]:
    pairs = checks.named_values(text)
    if not all(name and value for name, value in pairs.items()):
        raise argparse.ArgumentTypeError(f"write {text!r} as NAME=VALUE, with commas between")
    return {name: checks.from_text(value) for name, value in pairs.items()}


def add_code(
    parser: argparse.ArgumentParser,
    default: str | None = "convolutional",
    otherwise: str = "",
    auto: str = "",
) -> None:
    """auto: what that choice does, where the command has it."""
    names = ", ".join(sorted(phy.CODES)) + f"; or auto, {auto}" * bool(auto)
    text = f"{names} (default: {default or otherwise})"
    parser.add_argument("--code", default=default, metavar="NAME", help=text)


def add_channels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels", metavar="FILE.npz", help="save each frame's channels; also .mat"
    )


def add_synchroniser(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-offset-ppm",
        type=float,
        default=DEFAULT_OFFSET_PPM,
        metavar="X",
        help="the largest carrier offset that is sought (default: %(default)g)",
    )
    parser.add_argument(
        "--correct-clock",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="take the sample clock to be off by as much as the carrier",
    )


def receiver_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of a receiver, whether on arrays or in a flowgraph."""
    names = ("estimator", "detector", "detector_options", "threads", *_ESTIMATOR_OPTIONS)
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def packet_receiver_settings(
    options: argparse.Namespace, frame: phy.Frame, antennas: int
) -> dict[str, Any]:
    """Return those of a packet receiver, which must keep up with a stream."""
    fit = _SAMPLES_IN_WORK // (frame.samples * max(antennas, frame.users))
    threads = min(local_cores(), _MOST_THREADS, max(fit // 2, 1))  # each has two frames
    # A user's class may keep state from frame to frame, so it must ask for threads.
    own_class = ":" in options.estimator + options.detector
    return {
        "threads": 1 if own_class or local_cores() == 1 else threads,
        "sounding": options.channels is not None,
        "max_offset_ppm": options.max_offset_ppm,
        "correct_clock": options.correct_clock,
        **receiver_settings(options),
    }
