# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the manual's notebooks without Jupyter, with few frames. As a script, it runs them all."""

import json
import re
from pathlib import Path

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "docs/notebooks").glob("*.ipynb"))


def code_cells(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def execute(notebook, frames):
    """Run it in the current folder, and return its variables."""
    names = {}
    for cell in code_cells(notebook):
        source = "".join(cell["source"])
        if written := re.match(r"%%writefile (\S+)\n", source):
            Path(written[1]).write_text(source[written.end() :])
        else:
            exec(re.sub(r"^FRAMES = \d+", f"FRAMES = {frames}", source), names)
    return names


if __name__ == "__main__":
    assert NOTEBOOKS
    for each in NOTEBOOKS:
        execute(each, frames=2)
