"""The intensity and the compensator at any times."""

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.errors import InputError

KERNEL = sh.Exponential([0.3, 0.2], [0.3, 4.0])
MODELS = [
    sh.Model(sh.Weibull(0.6, 1.0), KERNEL),
    sh.Model(sh.Gamma(2.0, 0.5), sh.Omori.with_branching(0.5, 0.1, 1.5)),
    sh.Model(sh.Piecewise([0, 10], [2.0, 0.5]), KERNEL),
    sh.Model(sh.NoImmigration(), sh.Critical([0.5, 0.5], [0.5, 20.0])),
    sh.Model(
        sh.Gamma(0.7, 1.0), sh.Omori.with_branching(0.5, 0.1, 1.5), sh.MarkovPareto(0.1, 1, 0, 1)
    ),
    sh.MultiModel([sh.Weibull(0.6, 2.0), sh.Poisson(0.3)], [[KERNEL, sh.Exponential(0.1, 1)]] * 2),
]


@pytest.mark.parametrize("model", MODELS)
def test_the_curves_agree_with_the_likelihood(model):
    times, extra = MODELS[0].simulate(30, 1), {}
    if model.names:
        extra["types"] = np.arange(len(times)) % 2
    elif model.marks:
        extra["marks"] = np.linspace(0, 3, len(times))
    rates = model.intensity(times, times, **extra).reshape(len(times), -1)
    logs = np.log(rates[np.arange(len(times)), extra.get("types", 0)]).sum()
    logs += model.marks.log_likelihood(extra["marks"]) if "marks" in extra else 0
    expected = model.log_likelihood(times, end=35.0, **extra)
    assert logs - np.sum(model.compensator(times, 35.0, **extra)) == pytest.approx(
        expected, abs=1e-4
    )
    at = np.random.default_rng(0).uniform(0, 40, (5, 4))
    after, before = (model.compensator(times, at + h, **extra) for h in (1e-6, -1e-6))
    assert model.intensity(times, at, **extra) == pytest.approx((after - before) / 2e-6, rel=1e-4)


def test_a_hawkes_intensity_is_its_formula():
    model, at = sh.Model(sh.Poisson(0.5), sh.Exponential(0.6, 2.0)), [3.0, 0.0, 1.0, 3.0]
    excited = 0.5 + 0.3 * (np.exp(-1) + np.exp(-0.5))
    assert model.intensity([1.0, 2.0], at) == pytest.approx([excited, 0.5, 0.5, excited])
    assert model.compensator([], 4.0) == 2.0
    assert MODELS[0].intensity([1.0], 0.0) == np.inf
    with pytest.raises(InputError, match="at must be finite"):
        model.intensity([1.0], [-1.0])
    with pytest.raises(InputError, match="pass types="):
        MODELS[-1].intensity([1.0], [2.0])


def test_a_custom_kernels_parameter_may_be_named_like_the_baselines():
    kernel = sh.CustomKernel(
        lambda lags, a, scale: a * np.exp(-lags / scale), {"a": 1, "scale": 0.5}
    )
    model = sh.Model(sh.Weibull(0.6, 2.0), kernel)
    assert model.params == {"shape": 0.6, "scale": 2.0, "a": 1, "kernel_scale": 0.5}
    assert model.with_params({"scale": 3.0}).kernel == kernel
    assert model.with_params({"kernel_scale": 0.2}).kernel.params["scale"] == 0.2
    times = model.simulate(300, 1)
    custom, plain = sh.fit(times, kernel=kernel), sh.fit(times)
    for found in ("params", "std_errors"):
        own, expected = getattr(custom, found), getattr(plain, found)
        assert own["scale"] == pytest.approx(expected["scale"], rel=0.02)
        assert own["kernel_scale"] == pytest.approx(expected["mean"], rel=0.02)
