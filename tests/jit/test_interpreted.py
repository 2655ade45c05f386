"""With NUMBA_DISABLE_JIT=1, compiled functions run as Python and give the same numbers."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import json
import streamhawkes as sh
from tests.engine.market import MODEL, trades
times = [0.3, 0.4, 2.0, 2.1, 2.15, 7.0, 900.0]
gamma = sh.Model(sh.Gamma(0.7, 2.0), sh.Exponential(0.4, 1.0))
numbers = [model.log_likelihood(times, 901.0) for model in (MODEL, gamma)]
numbers.append(sh.fit(MODEL.simulate(end=30, seed=1), 30, start=MODEL).log_likelihood)
engine = sh.Engine(sh.Config(horizon=1, risk_warmup=30, risk_window=50, refit_every=0), MODEL)
columns = engine.update_batch(trades(100)).columns
print(json.dumps(numbers + [float(column[-1]) for column in columns.values()]))
"""


def run(disabled):
    environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
    line = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_likelihood_fit_and_engine_agree_with_compiled_code():
    assert run("1") == pytest.approx(run("0"), rel=1e-6)
