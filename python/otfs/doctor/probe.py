# SPDX-License-Identifier: GPL-3.0-or-later
"""A script that reports what the Python that runs it can import, for the topics it is given.

Each fact is printed as soon as it is known, so that a crash loses only those after it. Any
Python 3 on a user's PATH may run this, so it keeps to old syntax.
"""

import importlib
import importlib.util
import inspect
import json
import os
import sys

MARK = "fact: "


def python() -> object:
    return {
        "version": ".".join(map(str, sys.version_info[:2])),
        "venv": sys.prefix != sys.base_prefix,
    }


def numpy() -> object:
    """Describe the NumPy that is imported, and the one that was installed beside GNU Radio."""
    from importlib import metadata

    module = importlib.import_module("numpy")
    gr = _folder("gnuradio.gr")
    site = [os.path.dirname(os.path.dirname(gr))] if gr else []
    own = [found.version for found in metadata.distributions(name="numpy", path=site)]
    return {"version": module.__version__, "folder": module.__path__[0], "own": own}


def gnuradio() -> object:
    return {"version": importlib.import_module("gnuradio.gr").version()}


def location() -> object:
    return {"folder": _folder("gnuradio.otfs"), "gr": _folder("gnuradio.gr")}


def otfs() -> object:
    phy = importlib.import_module("gnuradio.otfs.phy")
    return {"in_use": phy.instruction_set(), "available": phy.instruction_sets()}


def grc() -> object:
    gr = importlib.import_module("gnuradio.gr")
    config = importlib.import_module("gnuradio.grc.core.Config").Config
    settings = {"version": gr.version(), "prefs": gr.prefs()}
    if "install_prefix" in inspect.signature(config).parameters:  # as in conda-forge's build
        settings["install_prefix"] = gr.prefix()
    return {"folders": config(**settings).block_paths}


def library(name: str) -> object:
    importlib.import_module(name)
    return {}


def _folder(package: str) -> str:
    spec = importlib.util.find_spec("gnuradio") and importlib.util.find_spec(package)
    return os.path.dirname(spec.origin) if spec and spec.origin else ""


def main() -> None:
    probes = {probe.__name__: probe for probe in (python, numpy, gnuradio, location, otfs, grc)}
    for topic in sys.argv[1:]:
        try:
            fact = probes[topic]() if topic in probes else library(topic)
        except Exception as error:  # a broken install can raise anything
            fact = {"error": type(error).__name__ + ": " + " ".join(str(error).split())}
        print("\n" + MARK + json.dumps([topic, fact]), flush=True)


if __name__ == "__main__":
    main()
