# SPDX-License-Identifier: GPL-3.0-or-later
"""The usual troubles of an out-of-tree module, each with its remedy."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Literal, NamedTuple

from .interpreter import Facts, ask

Build = SimpleNamespace  # the names in _build.py
Level = Literal["ok", "note", "FAULT"]


class Finding(NamedTuple):
    level: Level
    topic: str
    text: str
    remedy: str = ""


_IMPORTS = ("python", "numpy", "gnuradio", "location", "otfs")
_REBUILD = "build gr-otfs again in an empty build folder, and install that"
_REGISTER = "run `gr_otfs register`, or in a checkout start your command with ./run"
_FETCH_SIGMF = (
    "install python3-jsonschema and python3-defusedxml, then `pip install --no-deps sigmf`,\n"
    "or build the CMake target `sigmf` and install gr-otfs again"
)
# For each library: how much its absence matters, what needs it, and how to get it.
_LIBRARIES: dict[str, tuple[Level, str, str]] = {
    "scipy": ("FAULT", "the estimators", "install the system's python3-scipy"),
    "rich": ("FAULT", "the commands", "install the system's python3-rich"),
    "matplotlib": ("note", "pictures", "install the system's python3-matplotlib"),
    "sigmf": ("note", "recordings", _FETCH_SIGMF),
}


def findings(build: Build) -> Iterator[Finding]:
    """Check the Python that runs this command, then GRC's, then the one on PATH."""
    if not build.GNURADIO:
        yield from _standalone(build)
        return
    facts = ask(sys.executable, *_IMPORTS, "grc", *_LIBRARIES)
    interpreter = _interpreter(build, facts)
    yield interpreter
    yield _numpy(sys.executable, facts)
    if interpreter.level == "FAULT":
        return
    yield _gnuradio(build, facts)
    yield _pybind11(build, facts)
    yield _module_path(build, facts)
    if facts["location"].get("folder"):
        yield _import(facts)
    if "error" not in facts["otfs"]:
        yield _instructions(facts)
    yield from _libraries(facts)
    if not facts["grc"].get("error", "").startswith("Python crashed"):
        yield _block_path(build, facts)
    if sys.executable != build.PYTHON:
        yield _grc_python(build)
    yield from _path_python(build)


def _standalone(build: Build) -> Iterator[Finding]:
    facts = ask(sys.executable, "location", "otfs", *_LIBRARIES)
    text = "this install is standalone: it has phy and studies, but no blocks"
    yield Finding("note", "GNU Radio", text, "for those, install in a Python that has GNU Radio")
    yield _module_path(build, facts)
    yield _import(facts)
    if "error" not in facts["otfs"]:
        yield _instructions(facts)
    for finding in _libraries(facts):
        yield finding._replace(remedy=finding.remedy and "install gr-otfs[standalone] with pip")


def _interpreter(build: Build, facts: Facts) -> Finding:
    version, error = facts["python"].get("version"), facts["gnuradio"].get("error", "")
    venv = f"make the venv with `{build.PYTHON} -m venv --system-site-packages FOLDER`"
    if version and version != build.PYTHON_VERSION:
        text = f"{sys.executable} is Python {version}; gr-otfs was built for {build.PYTHON_VERSION}"
        return Finding("FAULT", "interpreter", text, f"use GNU Radio's Python, and {_REBUILD}")
    if not error:
        return Finding("ok", "interpreter", f"{sys.executable}, Python {version}")
    if "No module named 'gnuradio" not in error:
        remedy = "mend any NumPy fault below, unset LD_LIBRARY_PATH, or install GNU Radio again"
    elif facts["python"].get("venv"):
        remedy = venv
    else:
        remedy = "install GNU Radio 3.10, or add its Python folder to PYTHONPATH"
    return Finding(
        "FAULT", "interpreter", f"{sys.executable} cannot load GNU Radio: {error}", remedy
    )


def _numpy(python: str, facts: Facts, topic: str = "NumPy") -> Finding:
    numpy = facts["numpy"]
    remove = f"{shlex.quote(python)} -m pip uninstall numpy"
    if not facts["python"].get("venv"):
        remove += " --break-system-packages"
    remedy = f"remove pip's NumPy with `{remove}`,\nor take its folder off PYTHONPATH"
    if "error" in numpy:
        remedy += ", and install the system's python3-numpy"
        return Finding("FAULT", topic, f"NumPy cannot be imported: {numpy['error']}", remedy)
    text = f"{numpy['version']} in {numpy['folder']}"
    if numpy["own"] and _release(numpy["version"], 1) != _release(numpy["own"][0], 1):
        text = f"NumPy {text} hides GNU Radio's {numpy['own'][0]}; blocks can crash on arrays"
        return Finding("FAULT", topic, text, remedy)
    return Finding("ok", topic, text)


def _gnuradio(build: Build, facts: Facts) -> Finding:
    version = facts["gnuradio"]["version"]
    if _release(version, 3) != _release(build.GNURADIO, 3):
        text = f"{version} is installed, but gr-otfs was built for {build.GNURADIO}"
        return Finding("FAULT", "GNU Radio", text, _REBUILD)
    return Finding("ok", "GNU Radio", version)


def _pybind11(build: Build, facts: Facts) -> Finding:
    own = _gnuradio_pybind11()
    refused = "unknown base type" in facts["otfs"].get("error", "")
    differs = bool(own) and _release(own, 2) != _release(build.PYBIND11, 2)
    text = f"gr-otfs was built with {build.PYBIND11}, GNU Radio with {own or 'an unknown version'}"
    remedy = (
        f"{_REBUILD},\nwith GNU Radio's compiler and -DPYBIND11_INCLUDE_DIR= the headers of its "
        "pybind11 (Debian: /usr/include)"
    )
    if refused or (differs and "error" in facts["otfs"]):
        return Finding("FAULT", "pybind11", text, remedy)
    if differs:  # many versions of pybind11 do work together
        return Finding("note", "pybind11", text, f"if blocks do not connect, {remedy}")
    return Finding("ok", "pybind11", text)


def _gnuradio_pybind11() -> str:
    try:
        command = ["gnuradio-config-info", "--pybind"]
        answer = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
    return answer if _release(answer, 1) else ""


def _module_path(build: Build, facts: Facts, topic: str = "module path") -> Finding:
    folder = facts["location"].get("folder")
    remedy = f"{_REGISTER},\nor put {build.PACKAGE.parents[1]} first in PYTHONPATH"
    if not folder:
        return Finding("FAULT", topic, "`from gnuradio import otfs` finds no module", remedy)
    if Path(folder).resolve() != build.PACKAGE:
        if Path(folder).parent == Path(facts["location"]["gr"]).parent:
            remedy = "uninstall it (`apt remove gr-otfs`): GNU Radio prefers its own folder"
        return Finding("FAULT", topic, f"another copy comes first: {folder}", remedy)
    return Finding("ok", topic, "`from gnuradio import otfs` finds this copy")


def _import(facts: Facts, topic: str = "import") -> Finding:
    if error := facts["otfs"].get("error"):
        return Finding("FAULT", topic, error, f"mend the other faults; if this stays, {_REBUILD}")
    return Finding("ok", topic, "the module loads")


def _instructions(facts: Facts) -> Finding:
    in_use, available = facts["otfs"]["in_use"], ", ".join(facts["otfs"]["available"])
    return Finding("ok", "vectors", f"{in_use} in use; this processor can run {available}")


def _libraries(facts: Facts) -> Iterator[Finding]:
    missing = {name: facts[name]["error"] for name in _LIBRARIES if "error" in facts[name]}
    if not missing:
        yield Finding("ok", "libraries", ", ".join(_LIBRARIES))
    for name, error in missing.items():
        level, purpose, remedy = _LIBRARIES[name]
        # After a crash nothing is known, and a bundled sigmf is found only through the module.
        if not error.startswith("Python crashed") and (
            name != "sigmf" or "error" not in facts["otfs"]
        ):
            yield Finding(level, "libraries", f"{purpose} need {name}: {error}", remedy)


def _block_path(build: Build, facts: Facts) -> Finding:
    if error := facts["grc"].get("error"):
        remedy = "install GNU Radio Companion, if you want to draw flowgraphs"
        return Finding("note", "GRC blocks", f"GRC cannot be loaded: {error}", remedy)
    folders = {Path(folder).resolve() for folder in facts["grc"]["folders"]}
    if not any(map(build.BLOCKS.is_relative_to, folders)):
        remedy = f"{_REGISTER},\nor add that folder to GRC_BLOCKS_PATH"
        return Finding("FAULT", "GRC blocks", f"GRC does not search {build.BLOCKS}", remedy)
    others = [str(path) for path in folders - {build.BLOCKS} if any(path.glob("otfs_*.block.yml"))]
    if others:
        text = f"another install's blocks may replace these: {', '.join(sorted(others))}"
        return Finding("note", "GRC blocks", text, "uninstall it, or run `gr_otfs register --undo`")
    return Finding("ok", "GRC blocks", str(build.BLOCKS))


def _grc_python(build: Build) -> Finding:
    """GRC evaluates and runs flowgraphs with GNU Radio's Python, even from inside a venv."""
    facts, topic = ask(build.PYTHON, *_IMPORTS), "GRC's Python"
    found = (
        _numpy(build.PYTHON, facts, topic),
        _module_path(build, facts, topic),
        _import(facts, topic),
    )
    fine = Finding("ok", topic, f"{build.PYTHON} loads this copy")
    return next((finding for finding in found if finding.level == "FAULT"), fine)


def _path_python(build: Build) -> Iterator[Finding]:
    """Only a note: GRC and this command work whatever `python` is."""
    python = shutil.which("python") or shutil.which("python3")
    if not python or python in (sys.executable, build.PYTHON):
        return
    if error := ask(python, "otfs")["otfs"].get("error"):
        text = f"{python} cannot load the module: {error}"
        remedy = f"run your scripts with {sys.executable}, or in a checkout with `./run python`"
        yield Finding("note", "PATH", text, remedy)
    else:
        yield Finding("ok", "PATH", f"{python} loads the module")


def _release(version: str, parts: int) -> list[str]:
    return re.findall(r"\d+", version)[:parts]
