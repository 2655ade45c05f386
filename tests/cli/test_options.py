import os
import subprocess
import sys

import pytest
import typer

from streamhawkes.cli.options.settings import with_engine_settings
from streamhawkes.errors import InputError, ParameterError


def parse(*arguments):
    parsed, app = [], typer.Typer()

    @app.command()
    @with_engine_settings
    def command(config) -> None:
        parsed.append(config)

    app(list(map(str, arguments)), standalone_mode=False)
    return parsed[0]


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "settings.toml"
    file.write_text("window = 1000\nwarmup = 100\nrefit-every = 10\nsides = true\n[serve]\nx = 1")
    monkeypatch.setenv("STREAMHAWKES_WINDOW", "2000")
    monkeypatch.setenv("STREAMHAWKES_WARMUP", "200")
    monkeypatch.setenv("STREAMHAWKES_SIDES", "false")
    config = parse("--config", file, "--window", 3000)
    assert (config.window, config.warmup, config.refit_every, config.sides) == (
        3000,
        200,
        10,
        False,
    )


def test_a_repeated_list_flag_adds_up():
    config = parse("--levels", "0.99,0.9", "--levels", 0.95, "--groups", "A,B", "--groups", "C, D")
    assert (config.levels, config.groups) == ((0.9, 0.95, 0.99), (("A", "B"), ("C", "D")))


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [("windw = 3", ParameterError, "unknown setting 'windw'"), ("window", InputError, "TOML")],
)
def test_a_bad_file_is_named(tmp_path, text, error, message):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(error, match=message):
        parse("--config", tmp_path / "settings.toml")


def test_a_mistake_is_one_line_and_status_2(cli):
    result = cli("replay", "sp500", "--window", "-1")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "window cannot be '-1'" in result.stderr


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "streamhawkes", "replay", "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True, env=os.environ)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "polars", "scipy", "matplotlib", "dask"}
