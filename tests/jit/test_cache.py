"""The cache of compiled code, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamhawkes

CALLEE = "from streamhawkes.jit.decorators import inlined\n@inlined\ndef factor():\n    return {}\n"
CALLER = """
from streamhawkes.callee import factor
from streamhawkes.jit.decorators import compiled
@compiled
def scaled(x):
    return factor() * x
"""
PROGRAM = """
from streamhawkes.caller import scaled
from streamhawkes.cli.console import compile_notice
with compile_notice():
    print(scaled(3))
"""


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "streamhawkes"
    shutil.copytree(Path(streamhawkes.__file__).parent, package)
    (package / "callee.py").write_text(CALLEE.format(2))
    (package / "caller.py").write_text(CALLER)

    def run(**variables):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        line = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(line, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr.count("Compiling")

    return run


def test_code_is_cached_until_a_callee_changes_or_the_cache_is_damaged(run, tmp_path):
    assert [run(), run()] == [(6, 1), (6, 0)]
    (tmp_path / "streamhawkes" / "callee.py").write_text(CALLEE.format(5))
    assert run() == (15, 1)
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(), run()] == [(15, 1), (15, 0)]


@pytest.mark.parametrize(
    "imports",
    [
        "from streamhawkes.room import factor",
        "from .room import (\n    factor,\n)",
        "from streamhawkes.room import inner\nfactor = inner.factor",
        "import streamhawkes.room.inner as inner\nfactor = inner.factor",
    ],
)
def test_a_change_is_seen_however_the_callee_is_imported(run, tmp_path, imports):
    room = tmp_path / "streamhawkes" / "room"
    room.mkdir()
    (room / "__init__.py").write_text("from streamhawkes.room.inner import factor\n")
    caller = CALLER.replace("from streamhawkes.callee import factor", imports)
    (room.parent / "caller.py").write_text(caller)
    for factor in (2, 5):
        (room / "inner.py").write_text(CALLEE.format(factor))
        assert run() == (3 * factor, 1)


def test_nowhere_to_write(run, tmp_path):
    blocked = str(tmp_path / "streamhawkes" / "caller.py" / "below-a-file")
    assert run(NUMBA_CACHE_DIR=blocked) == (6, 1)
    homeless = {
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": "",
        "HOME": blocked,
        "TMPDIR": str(tmp_path),
    }
    assert [run(**homeless), run(**homeless)] == [(6, 1), (6, 0)]
