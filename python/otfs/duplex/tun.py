# SPDX-License-Identifier: GPL-3.0-or-later
"""A network interface whose IP packets cross the link.

GNU Radio's TUNTAP PDU block reads without pause, so a flood would grow its consumer's queue
without bound. Here the kernel keeps what has not been asked for, and drops what does not fit.
"""

import contextlib
import errno
import fcntl
import os
import re
import struct
from collections.abc import Hashable, Iterator

from .messages import EVERYONE

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_MOST_READS = 256  # at one go, so that a flood cannot hold up the bursts
_MOST_ROUTES = 1024
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44  # the kinds of extension header
_REMEDIES = {
    errno.ENOENT: "there is no /dev/net/tun: load the module tun, or give a container that device",
    errno.EBUSY: "another program has it open: stop that, or choose another name",
    errno.EINVAL: "an interface of another kind has that name: choose another",
}
_RIGHTS = (
    "that needs the right CAP_NET_ADMIN. Run as root, or let root make the interface first, with: "
    "ip tuntap add {name} mode tun user $USER"
)


class Tun:
    """It lasts as long as this object, unless it was there before."""

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise ValueError(f"tun = {name!r} is no interface name: use up to 15 letters or digits")
        self.name = name
        try:
            self._file = os.fdopen(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), "r+b", 0)
            request = struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_HEADER)
            fcntl.ioctl(self._file, _TUNSETIFF, request)
        except OSError as error:
            usual = (
                _RIGHTS.format(name=name) if isinstance(error, PermissionError) else error.strerror
            )
            remedy = _REMEDIES.get(error.errno or 0, usual)
            raise ValueError(f"the interface {name} cannot be opened: {remedy}") from None

    def read(self) -> Iterator[bytes]:
        """Yield the packets that wait."""
        for _ in range(_MOST_READS):
            try:
                packet = self._file.read(1 << 16)
            except OSError:
                raise ValueError(f"the interface {self.name} has been removed") from None
            if not packet:
                return
            yield packet

    def write(self, packet: bytes) -> None:
        """The kernel refuses what is not IP, and everything while the interface is down."""
        with contextlib.suppress(OSError):
            self._file.write(packet)

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


class Routes:
    """Learns from the users' packets which of them has which address."""

    def __init__(self) -> None:
        self._users: dict[bytes, int] = {}

    def learn(self, user: int, packet: bytes) -> None:
        if source := _addresses(packet)[0]:
            if len(self._users) >= _MOST_ROUTES:
                self._users = {}
            self._users[source] = user

    def destination(self, packet: bytes) -> int:
        """Return the user, or EVERYONE for an address that has not been heard from."""
        return self._users.get(_addresses(packet)[1], EVERYONE)


def datagram_of(packet: bytes) -> Hashable | None:
    """Return what the fragments of one IP datagram share, or None if this is a whole one."""
    version = packet[0] >> 4 if len(packet) >= 20 else 0
    if version == 4 and int.from_bytes(packet[6:8]) & 0x3FFF:  # more follow, or an offset
        return packet[4:6], packet[9], *_addresses(packet)
    if version == 6:
        kind, place = packet[6], 40
        while kind in _IPV6_OPTIONS and place + 8 <= len(packet):
            kind, place = packet[place], place + 8 + 8 * packet[place + 1]
        if kind == _IPV6_FRAGMENT:
            return packet[place + 4 : place + 8], *_addresses(packet)
    return None


def _addresses(packet: bytes) -> tuple[bytes, bytes]:
    first, size = {4: (12, 4), 6: (8, 16)}.get(packet[0] >> 4 if packet else 0, (0, 0))
    return packet[first : first + size], packet[first + size : first + 2 * size]
