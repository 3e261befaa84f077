# SPDX-License-Identifier: GPL-3.0-or-later
"""./run on a tiny project, with stand-ins for the system's package tools."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(tiny NONE)
configure_file(in-build.in in-build @ONLY)
add_custom_command(OUTPUT built COMMAND test ! -e ../broken COMMAND echo once >> built)
add_custom_target(module ALL DEPENDS built)
add_custom_target(sigmf COMMAND test ! -e ../offline)
"""
TOOLS = {
    "dpkg-query": 'for name in $(cat "$STATE/installed"); do printf "installed:%s " $name; done',
    "apt-get": 'echo "$*" >> "$STATE/calls"; echo apt speaks\n'
    'test ! -e "$STATE/offline" && echo "$*" >> "$STATE/installed"',
    "sudo": 'echo sudo >> "$STATE/calls"; exec "$@"',
    "id": 'echo "${USER_ID:-0}"',
}
SYSTEMS = {
    "Debian 12": "ID=debian VERSION_CODENAME=bookworm",
    "Debian 13": "ID=debian VERSION_CODENAME=trixie",
    "LMDE 6": "ID=linuxmint ID_LIKE=debian VERSION_CODENAME=faye DEBIAN_CODENAME=bookworm",
    "Ubuntu 24.04": "ID=ubuntu ID_LIKE=debian VERSION_CODENAME=noble UBUNTU_CODENAME=noble",
    "Ubuntu 25.04": "ID=ubuntu ID_LIKE=debian VERSION_CODENAME=plucky",
    "Mint 22": "ID=linuxmint ID_LIKE='ubuntu debian' VERSION_CODENAME=xia UBUNTU_CODENAME=noble",
}
OLD_SYSTEMS = {
    "Debian 11": "ID=debian VERSION_CODENAME=bullseye",
    "Ubuntu 22.04": "ID=ubuntu ID_LIKE=debian VERSION_CODENAME=jammy UBUNTU_CODENAME=jammy",
    "Ubuntu 22.04, by number": "ID=ubuntu VERSION_ID=22.04",
    "Mint 21": "ID=linuxmint ID_LIKE='ubuntu debian' VERSION_CODENAME=vera UBUNTU_CODENAME=jammy",
}

pytestmark = pytest.mark.skipif(
    not shutil.which("cmake", path=os.defpath), reason="./run takes the system's own CMake"
)


class Checkout:
    def __init__(self, folder):
        self.state = folder
        self.root = folder / "my checkout"
        (self.root / "examples").mkdir(parents=True)
        shutil.copy(ROOT / "run", self.root)
        shutil.copy(ROOT / "cmake/in-build.in", self.root)
        (self.root / "CMakeLists.txt").write_text(PROJECT)
        (folder / "installed").touch()
        (folder / "calls").touch()
        (folder / "bin").mkdir()
        (folder / "os-release").write_text(SYSTEMS["Debian 12"])
        for name, script in {**TOOLS, "python": 'echo "$@"', "cmake": "exit 9"}.items():
            self.add_tool(name, script)

    def add_tool(self, name, script):
        (self.state / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.state / "bin" / name).chmod(0o755)

    def start(self, *arguments, **environment):
        environment |= {"PATH": f"{self.state / 'bin'}:{os.defpath}", "STATE": str(self.state)}
        environment["GR_OTFS_OS_RELEASE"] = str(self.state / "os-release")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [self.root / "run", *arguments]
        return subprocess.Popen(command, cwd=self.state, env=environment, text=True, **pipes)

    def run(self, *arguments, text="", **environment):
        process = self.start(*arguments, **environment)
        output, messages = process.communicate(text, timeout=300)
        return process.returncode, output, messages

    def calls(self):
        return (self.state / "calls").read_text().splitlines()


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path.resolve())


def test_the_first_demo_says_what_it_installs_and_the_second_is_silent(checkout):
    status, output, messages = checkout.run("demo", "--snr-db", "3")
    assert (status, output) == (0, f"{checkout.root}/examples/uplink_sim.py --snr-db 3\n")
    assert messages.index("installing with apt: g++") < messages.index("apt speaks")
    update, install = checkout.calls()
    assert update.endswith("update")
    assert "gnuradio-dev" in install and "pytest" not in install and "pip" not in install

    assert checkout.run("demo")[2] == ""
    assert len(checkout.calls()) == 2

    checkout.run("test", USER_ID="1000")
    assert checkout.calls()[2::2] == ["sudo", "sudo"]
    assert "python3-pytest" in checkout.calls()[-1] and "gnuradio-dev" not in checkout.calls()[-1]


def test_a_command_keeps_its_folder_input_arguments_and_status(checkout):
    result = checkout.run("sh", "-c", 'pwd; cat; echo "$1"; exit 7', "sh", "a  *", text="typed\n")
    assert result[:2] == (7, f"{checkout.state}\ntyped\na  *\n")
    status, _, messages = checkout.run("dmeo")
    assert status == 127 and "dmeo: no such command" in messages


def test_two_at_once_install_and_build_once(checkout):
    processes = [checkout.start("demo") for _ in range(2)]
    for process in processes:
        process.communicate(timeout=300)
        assert process.returncode == 0
    assert len(checkout.calls()) == 2
    assert (checkout.root / "build/built").read_text() == "once\n"


def test_a_moved_checkout_is_configured_again(checkout):
    checkout.run("demo")
    checkout.root = checkout.root.rename(checkout.state / "moved")
    assert checkout.run("sh", "-c", "echo $PATH")[1].startswith(f"{checkout.root}/build/bin:")


def test_a_failed_install_or_build_stops_the_command(checkout):
    (checkout.state / "offline").touch()
    status, output, messages = checkout.run("demo")
    assert (status, output) == (1, "") and "as root, run: apt-get update" in messages

    (checkout.state / "offline").rename(checkout.root / "broken")
    status, output, messages = checkout.run("demo")
    assert (status, output) == (1, "") and "the build failed" in messages


def test_a_command_still_runs_when_sigmf_cannot_be_fetched(checkout):
    (checkout.root / "offline").touch()
    status, output, messages = checkout.run("python", "script.py")
    assert (status, output) == (0, "script.py\n") and "sigmf could not be fetched" in messages


def test_without_apt_it_lists_what_to_install(checkout):
    status, _, messages = checkout.run("demo", GR_OTFS_INSTALL="no")
    assert status == 1 and "GNU Radio 3.10 with its headers" in messages
    assert checkout.calls() == []


@pytest.mark.parametrize("system", SYSTEMS)
def test_it_installs_on_debian_ubuntu_and_their_derivatives(checkout, system):
    (checkout.state / "os-release").write_text(SYSTEMS[system])
    status, _, messages = checkout.run("demo")
    assert status == 0 and "gnuradio-dev" in checkout.calls()[-1]
    assert "minutes on two cores" in messages


@pytest.mark.parametrize("system", OLD_SYSTEMS)
def test_an_old_system_is_told_so_at_once_unless_it_has_a_newer_gnu_radio(checkout, system):
    (checkout.state / "os-release").write_text(OLD_SYSTEMS[system])
    checkout.add_tool("gnuradio-config-info", "echo 3.10.1.1")
    status, _, messages = checkout.run("demo")
    assert status == 1 and "too old" in messages and "conda" in messages
    assert checkout.calls() == [] and not (checkout.root / "build").exists()

    checkout.add_tool("gnuradio-config-info", "echo v3.10.12.0")
    assert "configuring" in checkout.run("demo")[2] and checkout.calls() == []
