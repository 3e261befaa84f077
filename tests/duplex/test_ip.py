# SPDX-License-Identifier: GPL-3.0-or-later
"""IP over the link, in network namespaces that the tests make themselves."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from gnuradio.otfs.duplex import tun
from gnuradio.otfs.duplex.messages import EVERYONE
from support.grc import ROOT


def test_routes_are_learnt_for_both_versions_of_ip():
    def packet(version, source, destination):
        first, size = {4: (12, 4), 6: (8, 16)}[version]
        return bytes([version << 4] * first + [source] * size + [destination] * size)

    routes = tun.Routes()
    routes.learn(1, packet(4, 5, 9))
    routes.learn(0, packet(6, 5, 9))
    routes.learn(0, b"")
    asked = [packet(4, 9, 5), packet(6, 9, 5), packet(4, 5, 9), b"", b"rubbish"]
    assert [routes.destination(each) for each in asked] == [1, 0, EVERYONE, EVERYONE, EVERYONE]


def test_the_fragments_of_a_datagram_are_known_for_both_versions_of_ip():
    def four(name, fragment):
        return bytes([0x45, 0, 0, 0, 0, name]) + fragment.to_bytes(2) + bytes(20)

    def six(name, options=b""):
        head = bytes([0x60, 0, 0, 0, 0, 0, 0 if options else 44, 9]) + bytes(32)
        return head + options + bytes([17, 0, 0, 1, 0, 0, 0, name])

    first, last, other = map(tun.datagram_of, (four(1, 0x2000), four(1, 185), four(2, 0x2000)))
    assert first == last != other and first is not None
    first, last, other = map(tun.datagram_of, (six(1), six(1, bytes([44]) + bytes(7)), six(2)))
    assert first == last != other and first is not None
    assert {tun.datagram_of(each) for each in (four(1, 0x4000), b"", b"\x60" + bytes(50))} == {None}


def test_missing_rights_and_bad_names_are_explained(monkeypatch):
    def refuse(*_arguments):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        with pytest.raises(ValueError, match=r"CAP_NET_ADMIN.* ip tuntap add otfs0 mode tun"):
            tun.Tun("otfs0")
        for name in ("", "a b", "x" * 16, "tun%d", "../é"):
            with pytest.raises(ValueError, match="no interface name"):
                tun.Tun(name)


def namespaces():
    return subprocess.run(["ip", "netns"], capture_output=True, text=True).stdout


def test_the_example_pings_floods_drives_and_cleans_up():
    if missing := [name for name in ("ip", "ping", "iperf3") if not shutil.which(name)]:
        pytest.skip(f"{missing[0]} is not installed")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        pytest.skip("/dev/net/tun may not be opened")
    before = namespaces()
    command = [sys.executable, ROOT / "examples/ip_link.py", "--pings", "20", "--seconds", "4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    if "network namespaces are not allowed" in done.stderr:
        pytest.skip(done.stderr.strip())
    assert done.returncode == 0, done.stderr
    assert "ping: 0 of 20 lost" in done.stdout and namespaces() == before
    assert [float(rate) > 0 for rate in re.findall(r"(\S+) Mbit/s of", done.stdout)] == [True] * 2
    driven = re.findall(r"TCP at .* dB, +(\w+) .* goodput (\S+)", done.stdout)
    assert len({modulation for modulation, _ in driven}) > 1
    assert sum(float(goodput) for _, goodput in driven) > 0
