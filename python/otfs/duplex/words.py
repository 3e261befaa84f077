# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's state and corrections, and its traffic, in words for the commands and the live view."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..phy.coding.packets import RATES

_REMEDIES = {
    "no downlink is heard": "check --downlink-frequency and the frame, or raise the gains",
    "the downlink is lost": "check the base station, or raise the gains",
    "the base station does not hear it": "raise its --gain, or check the uplink's antennas",
}


def at_the_station(status: Mapping[str, Any]) -> str:
    """Return one entry of a base station's `users` as a phrase."""
    if "late_s" not in status:
        return str(status["state"])
    return (
        f"{status['state']}, off by {status['late_s'] * 1e6:+.2f} us, "
        f"{status['offset_hz']:+.0f} Hz, {status['excess_db']:+.0f} dB"
    )


def at_the_user(status: Mapping[str, Any]) -> str:
    """Return a user's own status, to follow its name."""
    reason = status["reason"] + "".join(
        f": {fix}" for key, fix in _REMEDIES.items() if key == status["reason"]
    )
    if status["state"] == "listening":
        return f"is listening and sends no bursts, because {reason}."
    return (
        f"is {status['state']}{f' and holds its data, because {reason}' if reason else ''}. "
        f"Its clock is {status['clock_ppm']:+.2f} ppm off, and it corrects by "
        f"{status['advance_s'] * 1e6:.2f} us, {status['offset_hz']:+.0f} Hz and "
        f"{0 - status['attenuation_db']:.1f} dB. "
        f"Its downlink has {status['downlink_snr_db']:.0f} dB."
    )


def rate_name(rate: int) -> str:
    """Return an index into RATES as, say, "16qam 2/3"."""
    modulation, code = RATES[rate]
    return f"{modulation} {code.removeprefix('ldpc-')}"


def traffic(counts: Mapping[str, Any]) -> str:
    """Return a sender's counts, as a phrase."""
    rate = "" if counts["rate"] is None else f", now at {rate_name(counts['rate'])}"
    dropped = f" {counts['dropped_pdus']:,} datagrams found the queue full, and were dropped."
    return (
        f"{counts['confirmed_bytes']:,} of {counts['sent_bytes']:,} bytes acknowledged, "
        f"{counts['resent']:,} packets resent{rate}.{dropped * bool(counts['dropped_pdus'])}"
    )


def traffic_at_the_user(status: Mapping[str, Any]) -> Iterator[str]:
    if status["sent_bytes"] or status["dropped_pdus"]:
        yield f"Its uplink: {traffic(status)}"
    if status["restarts"]:
        yield "The base station has restarted, and what was on its way is given up."
    yield from stream_faults("Its downlink", status["downlink"])


def stream_faults(name: str, counts: Mapping[str, int]) -> Iterator[str]:
    """Yield what a receiver knows to be amiss in one sender's data."""
    if counts["missing_bytes"]:
        yield (
            f"{name} lacks {counts['missing_bytes']:,} bytes, which were given up, or sent before "
            "the reception began."
        )
    if counts["restarts"]:
        yield f"{name} goes on after a restart of its sender, so it may hold the same data twice."
