# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws the manual's pictures again, into docs/images. It takes a few minutes.

./run xvfb-run -a python docs/tools/pictures.py [NAME ...]
"""

import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
sys.path.append(str(ROOT / "tests"))

from support.manual import follow  # noqa: E402


def from_page(page: str, picture: str, folder: Path) -> Path:
    follow(ROOT / "docs" / page, folder, commands=True)
    return folder / picture


def from_study(name: str, folder: Path) -> Path:
    subprocess.run(["gr_otfs", "study", EXAMPLES / name, "--out", folder / "out"], check=True)
    return folder / "out/results.png"


def from_editor(name: str, folder: Path) -> Path:
    canvas = ROOT / "tests/support/canvas.py"
    subprocess.run([sys.executable, canvas, EXAMPLES / name, folder / "graph.png"], check=True)
    return folder / "graph.png"


def from_ip_link(folder: Path) -> Path:
    """It needs root."""
    command = [sys.executable, EXAMPLES / "ip_link.py", "--picture", folder / "drive.png"]
    subprocess.run(command, check=True)
    return folder / "drive.png"


def from_live_view(folder: Path) -> Path:
    from PyQt5 import QtCore, QtWidgets

    subprocess.run(["grcc", "-o", folder, EXAMPLES / "uplink_live.grc"], check=True)
    application = QtWidgets.QApplication([])
    graph = runpy.run_path(str(folder / "uplink_live.py"))["uplink_live"]()
    graph.resize(1280, 760)
    graph.show()
    graph.start()
    QtCore.QTimer.singleShot(20_000, application.quit)
    application.exec_()
    graph.grab().save(str(folder / "view.png"))
    graph.stop()
    graph.wait()
    return folder / "view.png"


PICTURES: dict[str, Callable[[Path], Path]] = {
    "frame": partial(from_page, "tutorial.md", "frame.png"),
    "spreads": partial(from_page, "sounding.md", "spreads.png"),
    "coded-link": partial(from_study, "coded_link.toml"),
    **{
        f"waveforms-{path.stem.replace('_', '-')}": partial(from_study, f"waveforms/{path.name}")
        for path in (EXAMPLES / "waveforms").glob("*.toml")
    },
    "textbook-mp": partial(from_study, "textbook/mp.toml"),
    "textbook-mrc": partial(from_study, "textbook/mrc.toml"),
    "flowgraph": partial(from_editor, "uplink_live.grc"),
    "one-user": partial(from_editor, "one_user.grc"),
    "live-view": from_live_view,
    "drive": from_ip_link,
}

if __name__ == "__main__":
    for wanted in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            drawn = Image.open(PICTURES[wanted](Path(scratch))).convert("RGB")
            small = drawn.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
            small.save(ROOT / f"docs/images/{wanted}.png", optimize=True)
