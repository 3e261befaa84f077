# SPDX-License-Identifier: GPL-3.0-or-later
"""Sweep frame, channel and receiver settings as a TOML file describes, and score every point.

Run it again to resume, or after changing its frames, sweep or methods. docs/studies.md describes
the file and the results.
"""

import argparse
from pathlib import Path
from typing import Any

from rich.console import Console

from .. import study
from ..study import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.toml", help="the study")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the results' folder (default: ./FILE-results)"
    )
    parser.add_argument("--check", action="store_true", help="check the file, and run nothing")
    add_workers(parser)


def add_workers(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def worker_settings(options: argparse.Namespace) -> dict[str, Any]:
    return {"workers": options.workers, "scheduler": options.scheduler, "progress": True}


def run(options: argparse.Namespace) -> int:
    plan = study.Study.load(options.file)
    if options.check:
        frames = sum(point["frames"] for point in plan.points)
        verdict = "The file can run, but see the warning" if plan.doubts else "The file is valid"
        print(f"{verdict}. Points: {len(plan.points)}. Frames: at most {frames}.")
        return 0
    out = options.out or Path(f"{plan.name}-results")
    results = study.run(plan, out, **worker_settings(options))
    console = Console()
    if not console.is_terminal:
        console.width = 200  # a log has no edge to fold at
    console.print(report.table(results))
    print(f"The tables and the picture are in {out}")
    return 0
