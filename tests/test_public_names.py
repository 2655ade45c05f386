import re
import subprocess
import sys
from pathlib import Path

import pytest

import streamhawkes as sh


def test_every_name_loads_from_where_the_stub_says():
    stub = Path(sh.__file__).with_suffix(".pyi").read_text()
    declared = {name: home for home, name in re.findall(r"from (\S+) import \(?\s*(\w+) as", stub)}
    assert declared == {name: getattr(sh, name).__module__ for name in sh.__all__}


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Wiebull'"):
        _ = sh.Wiebull


def test_dir_lists_the_public_names_before_they_are_loaded():
    code = "import streamhawkes as sh, sys; print(*dir(sh), 'numba' in sys.modules)"
    listed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert listed == [*sorted([*sh.__all__, "__version__"]), "False"]


def test_a_type_checker_sees_every_name(tmp_path):
    lines = ["import streamhawkes as sh", "from streamhawkes import *"]
    lines += [f"print(sh.{name}, {name})" for name in sh.__all__]
    (tmp_path / "user.py").write_text("\n".join([*lines, "sh.Wiebull", "load_model(3)"]))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    root = Path(sh.__file__).parents[1]  # where `make lint` has left mypy's cache
    found = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    assert re.findall(r"user.py:(\d+): error: .*\[(.*)\]$", found, re.MULTILINE) == [
        (str(len(lines) + 1), "attr-defined"),
        (str(len(lines) + 2), "arg-type"),
    ]
