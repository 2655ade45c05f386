import io
import os
import re
import signal
import subprocess
import sys

import pytest
from rich.console import Console

from streamhawkes.cli.demo_table import ForecastTable
from streamhawkes.live.mqtt import embedded

ROW = re.compile(r"^(\d\d:\d\d):\d\d .* (0\.\d+)% (0\.\d+)%$", re.MULTILINE)
COUNTS = re.compile(r"([\d,]+) ticks went in over MQTT, and ([\d,]+) forecasts came back")


def start(folder, *arguments, **variables):
    return subprocess.Popen(
        [sys.executable, "-m", "streamhawkes", "demo", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(folder)} | variables,
    )


def test_piped_it_prints_plain_rows_and_a_summary_and_leaves_nothing(tmp_path):
    settings = {"PYTHONIOENCODING": "ascii", "STREAMHAWKES_PASSWORD": "for another broker"}
    with start(tmp_path, "--seconds", "1", **settings) as process:
        output, errors = process.communicate(timeout=1500)
    assert process.returncode == 0, errors
    assert not errors or errors.startswith("Compiling")
    rows = ROW.findall(output)
    assert (len(rows), rows[0][0], rows[-1][0]) == (15, "08:04", "09:14")
    assert all(0 < float(var) < float(es) for _, var, es in rows)
    assert COUNTS.search(output).groups() == ("121,716", "121,716")
    assert "The 99% VaR was breached in" in output
    assert re.search(r"Open http://127\.0\.0\.1:\d+/ ", output)
    assert re.search(r"VaR for the next minute is \$[\d,]{5,6}, against a limit", output)
    assert "limit passed" in output
    assert "\x1b" not in output
    assert max(map(len, output.splitlines())) <= 80
    assert not list(tmp_path.glob("streamhawkes-demo-*"))


def test_ctrl_c_ends_it_with_a_summary(tmp_path):
    with start(tmp_path, "--seconds", "3000") as process:
        try:
            next(line for line in process.stdout if line.startswith("time"))
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=300)
        finally:
            process.kill()
    sent, answered = COUNTS.search(output).groups()
    assert (process.returncode, sent, "Traceback" in errors) == (0, answered, False)
    assert not list(tmp_path.glob("streamhawkes-demo-*"))


def test_on_a_terminal_the_open_row_is_drawn_and_nulls_are_dashes():
    screen = io.StringIO()
    table = ForecastTable(Console(file=screen, force_terminal=True, force_interactive=True))
    record = dict.fromkeys(["intensity", "hazard", "p_next", "wait_median", "var_99", "es_99"])
    with table.open():
        table.add([record | {"time": "2013-09-03T08:00:01.000000000Z", "price": 1.0}])
    assert re.search(r"08:00:01 +1\.00( +-){6}", screen.getvalue())


def test_without_the_broker_extra_it_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setattr(embedded, "find_spec", lambda _: None)
    result = cli("demo")
    assert (result.returncode, result.stdout) == (2, "")
    assert "pip install '.[broker]'" in result.stderr


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_bad_length_is_refused(cli, seconds):
    result = cli("demo", "--seconds", seconds)
    assert result.returncode == 2
    assert "--seconds cannot be" in result.stderr


def test_on_a_cluster_every_tick_is_answered_though_an_instance_is_killed(tmp_path):
    with start(tmp_path, "--seconds", "1", "--cluster") as process:
        output, errors = process.communicate(timeout=1500)
    assert process.returncode == 0, errors
    assert "Killing the instance" in errors
    assert COUNTS.search(output).groups() == ("121,716", "121,716")
    assert "against a limit" in output
    assert not list(tmp_path.iterdir())
