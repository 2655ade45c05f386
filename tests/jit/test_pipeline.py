import os
import subprocess
import sys

# Compiling the likelihood makes a private copy of `step`, whose signature LLVM is free to change.
BESIDE_A_USERS_NUMBA = """
import numba, numpy as np, streamhawkes as sh
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.filtering.step import step

model = sh.Model(sh.Weibull(0.5, 2.0), sh.Exponential(0.5, 1.0))
times = np.cumsum(np.random.default_rng(0).exponential(size=200))
model.log_likelihood(times)

@numba.njit
def run(filters, gaps):
    for gap in gaps:
        step(filters[0], gap, 1.0)

gaps = np.diff(times, prepend=0)
theirs, ours = model.filters(DEFAULT_ACCURACY), model.filters(DEFAULT_ACCURACY)
run(theirs, gaps)
for gap in gaps:
    step(ours[0], gap, 1.0)
assert theirs["immigrant_rate"] == ours["immigrant_rate"] > 0
"""


def test_code_that_numba_compiles_later_does_not_link_to_our_private_copies(tmp_path):
    line, cold = [sys.executable, "-c", BESIDE_A_USERS_NUMBA], {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(line, env=os.environ | cold, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
