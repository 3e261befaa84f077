# SPDX-License-Identifier: GPL-3.0-or-later
"""Device arguments, and the only place that opens a real device."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from ..phy.math import checks

_NAMES_A_DEVICE = re.compile(r"(type|addr|mgmt_addr|serial|name|resource|product)\d*")
_FAMILIES = {
    "b2": r"\bb2\d\d",
    "n2": r"\bn2\d\d|usrp2",
    "n310": r"n3[01]0|magnesium",
    "x4": r"\bx4|zbx|fbx",
}
_EXAMPLES = '"virtual", or UHD\'s arguments, such as "serial=31A2B3C" or "addr=192.168.10.2"'


def parse_arguments(device: Any) -> dict[str, str]:
    """Return the keys and values of "key=value,...". A lone word has an empty value."""
    if not isinstance(device, str):
        raise ValueError(f"device = {device!r} is not text: give {_EXAMPLES}")
    return {key.lower(): value for key, value in checks.named_values(device).items()}


def is_virtual(device: Any) -> bool:
    """Tell the virtual device from a real one, and refuse arguments that name neither.

    Given no name, UHD would search the network and take the first device that answers.
    """
    arguments = parse_arguments(device)
    if "virtual" in arguments or arguments.get("type", "").lower() == "virtual":
        return True
    if not any(_NAMES_A_DEVICE.fullmatch(key) and value for key, value in arguments.items()):
        raise ValueError(f"device = {device!r} names no device: give {_EXAMPLES}")
    return False


def gr_uhd() -> Any:
    """Import gr-uhd, which only a real device needs."""
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise ValueError(f"a USRP needs gr-uhd: install GNU Radio with it ({error})") from None
    return uhd


@contextlib.contextmanager
def explained(fault: str, remedy: str) -> Iterator[None]:
    """Turn an error of UHD into a ValueError that says what to do."""
    try:
        yield
    except RuntimeError as error:
        raise ValueError(f"{fault}: {remedy}. UHD says: {' '.join(str(error).split())}") from None


def open_source(device: str, channels: int, lo_sharing: str) -> Any:
    """Return a gr-uhd source that waits for a stream command."""
    uhd = gr_uhd()
    streams = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    # An N310 takes an external LO only as it opens. Other devices ignore the argument.
    external = lo_sharing == "external" and "rx_lo_source" not in parse_arguments(device)
    with _opening(device, channels):
        return uhd.usrp_source(device + ",rx_lo_source=external" * external, streams, False)


def open_sink(device: str, length_key: str, channels: int = 1) -> Any:
    """Return a gr-uhd sink of bursts."""
    uhd = gr_uhd()
    numbers = list(range(channels))
    with _opening(device, channels):
        sink = uhd.usrp_sink(
            device, uhd.stream_args(cpu_format="fc32", channels=numbers), length_key
        )
        if family(sink) in ("b2", "n2"):  # no other takes this policy
            # The rest of a burst that has lost its time would only disturb the other users.
            policy = uhd.device_addr("underflow_policy=next_burst")
            sink.set_stream_args(uhd.stream_args(cpu_format="fc32", args=policy, channels=numbers))
    return sink


def family(block: Any) -> str:
    """Return "b2", "n2", "n310" or "x4" for the devices that need care of their own, or else ""."""
    info = dict(block.get_usrp_info(0))
    names = " ".join(str(info[key]) for key in info if key.endswith(("_id", "subdev_name")))
    return next((name for name, known in _FAMILIES.items() if re.search(known, names.lower())), "")


def _opening(device: str, channels: int) -> contextlib.AbstractContextManager[None]:
    return explained(
        f"device {device!r} could not be opened with {channels} channel{'s' * (channels > 1)}",
        "check that uhd_find_devices lists it, and that no other program has it open",
    )
