# SPDX-License-Identifier: GPL-3.0-or-later
"""phy and studies need no GNU Radio, and plan their FFTs safely beside it."""

import signal
import subprocess
import sys

import pytest
from gnuradio.otfs import _kernels

PLANNING = """
import ctypes, signal, sys
from gnuradio.otfs import phy
path = next(line.split()[-1] for line in open("/proc/self/maps") if "libgnuradio-fft" in line)
mutex = ctypes.CDLL(path)._ZN2gr3fft7planner5mutexEv
mutex.restype = ctypes.c_void_p
frame = phy.Frame.load("narrow")
if sys.argv[1] == "held":
    ctypes.CDLL(None).pthread_mutex_lock(ctypes.c_void_p(mutex()))
    signal.setitimer(signal.ITIMER_REAL, 0.3)
phy.Modem(frame)
"""


def test_the_kernels_do_not_link_to_gnu_radio():
    lines = subprocess.check_output(["ldd", _kernels.__file__], text=True).splitlines()
    linked = [line.split()[0].partition(".")[0] for line in lines]
    assert [name for name in linked if "gnuradio" in name] == ["libgnuradio-otfs-phy"]


@pytest.mark.parametrize(("lock", "status"), [("free", 0), ("held", -signal.SIGALRM)])
def test_planning_waits_for_gnu_radios_lock(lock, status):
    assert subprocess.run([sys.executable, "-c", PLANNING, lock], timeout=60).returncode == status


@pytest.fixture
def standalone(install):
    install.record(GNURADIO="")
    next(install.package.glob("_blocks.*")).unlink()
    install.write("python/pmt.py", "raise ImportError")
    install.write("python/gnuradio/__init__.py", "")  # hides the rest of GNU Radio
    return install


def test_the_commands_that_need_no_flowgraph_run(standalone):
    standalone.write("home/s.toml", 'frame = "narrow"\nantennas = 2\nframes = 1')
    for command in ("study s.toml", "frame narrow", "encode s.toml s.sigmf-meta", "channels -h"):
        done = standalone.run(*command.split())
        assert done.returncode == 0, done.stderr
    assert "standalone" in standalone.run("doctor").stdout


def test_anything_else_says_in_one_line_what_it_needs(standalone):
    done = standalone.run("simulate")
    assert done.returncode == 2
    assert done.stderr.startswith("gr_otfs: simulate needs GNU Radio")
    assert done.stderr.count("\n") == 1

    program = """
for line in ("from gnuradio.otfs import modulator", "import gnuradio.otfs.radio",
             "from gnuradio.otfs.recordings import recording_sink"):
    try:
        exec(line)
    except ImportError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", program], env=standalone.environment)
    assert said.count(b"needs GNU Radio") == 3
