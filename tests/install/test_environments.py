# SPDX-License-Identifier: GPL-3.0-or-later
"""Under ./run, a virtual environment keeps its own packages first, and gains the build."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from gnuradio.otfs import _build

IN_BUILD = _build.PACKAGE.parents[2] / "in-build"
PROGRAM = "import rich, gnuradio.otfs; print(rich.__file__)"


def rich_under_run(python, **environment):
    command = [IN_BUILD, python, "-c", PROGRAM]
    return Path(subprocess.check_output(command, env=os.environ | environment, text=True).strip())


@pytest.mark.parametrize("system_site_packages", [True, False])
def test_an_environments_own_packages_come_first(tmp_path, system_site_packages):
    venv.create(tmp_path, system_site_packages=system_site_packages, symlinks=True)
    own = next(tmp_path.glob("lib/*/site-packages")) / "rich.py"
    own.touch()
    assert rich_under_run(tmp_path / "bin/python") == own
    assert rich_under_run("python", VIRTUAL_ENV=str(tmp_path)) == own


def test_the_users_packages_do_not_hide_gnu_radios(tmp_path):
    version = ".".join(map(str, sys.version_info[:2]))
    own = tmp_path / f"lib/python{version}/site-packages/rich.py"
    own.parent.mkdir(parents=True)
    own.touch()
    assert rich_under_run("python", PYTHONUSERBASE=str(tmp_path), VIRTUAL_ENV="") != own
