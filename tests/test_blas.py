from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import streamhawkes as sh
from streamhawkes.blas import one_blas_thread


def threads():
    return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_the_limit_holds_until_its_last_user_leaves_and_is_then_undone():
    with threadpool_limits(2), ExitStack() as second:
        with one_blas_thread():
            second.enter_context(one_blas_thread())
        assert threads() == 1
        second.close()
        assert threads() == 2


@pytest.mark.parametrize("sample", ["sp500", "emini"])
def test_a_backtest_has_the_same_bits_on_any_number_of_threads(sample):
    found = []
    for count in (1, 2):
        with threadpool_limits(count):
            found.append(sh.backtest(sample).to_dict())
    assert found[0] == found[1]
