# SPDX-License-Identifier: GPL-3.0-or-later
"""Does what a page of the manual tells its reader to do."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def programs(page):
    """A block that begins with an import starts a program, and any other block continues it."""
    found = []
    for block in blocks(page, "python"):
        if block.startswith(("import ", "from ")):
            found.append(block)
        else:
            found[-1] += block
    return found


def follow(page, folder, commands=False):
    """Run the page's programs, and its commands if asked, in a folder. Return what they print."""
    for name in ("README.md", "LICENSE", "examples", "tests"):
        (folder / name).symlink_to(ROOT / name)
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            (folder / named[1]).write_text(block)
    steps = []
    for number, program in enumerate(programs(page)):
        (folder / f"program{number}.py").write_text(program)
        steps.append([sys.executable, f"program{number}.py"])
    for block in blocks(page, "sh") if commands else []:
        if "gnuradio-companion" not in block:  # tests/examples runs those flowgraphs
            script = block.replace("./run demo", "python examples/uplink_sim.py")
            steps.append(["bash", "-ec", script.replace("./run ", "")])
    printed = ""
    for step in steps:
        result = subprocess.run(
            step,
            cwd=folder,
            env={**os.environ, "QT_QPA_PLATFORM": "offscreen", "MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert result.returncode == 0, f"{step}\n{result.stderr}"
        printed += result.stdout + result.stderr
    return printed
