"""What a fit takes from its start, from its types, and from its caller's arrays."""

import numpy as np
import pytest
from scipy import stats

import streamhawkes as sh

KERNEL = sh.Exponential(0.2, 0.3)
TRIO = sh.MultiModel([sh.Poisson(0.5)] * 3, [[KERNEL] * 3] * 3, ["a", "b", "c"])


@pytest.mark.parametrize(
    "baseline",
    [
        sh.Piecewise([0, 70, 310], [2.0, 0.5, 1.0]),
        sh.Piecewise([0, 70, 400], [2.0, 0.5, 1.0], interpolate=True),
        sh.Periodic(50, [0.3, 2.0, 1.0]),
        sh.Periodic(50, [0.3, 2.0, 1.0], phase=20),
    ],
)
def test_a_start_keeps_the_form_of_its_baseline(baseline):
    model = sh.Model(baseline, KERNEL)
    times = model.simulate(400, 1)
    fit = sh.fit(times, 400, start=model)
    assert fit.model == model.with_params(fit.params)
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(times, 400))
    assert fit.log_likelihood >= model.log_likelihood(times, 400)
    assert len(sh.fit(times, 400, start=model, knots=5).model.baseline.rates) == 5


def test_a_start_from_a_longer_sample_keeps_the_knots_within_this_one():
    model = sh.Model(sh.Piecewise([0, 70, 310], [2.0, 0.5, 1.0]), KERNEL)
    assert sh.fit(model.simulate(200, 1), 200, start=model).model.baseline.knots == (0, 70)


def test_the_poisson_test_has_a_degree_of_freedom_per_type():
    times, types = TRIO.simulate(100, 1)
    test = sh.poisson_immigration_test(times, 100, types=types, shared_means=True)
    assert test.statistic > 0
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 3))


def test_compare_takes_types_with_labels_and_ties():
    times, types = TRIO.simulate(100, 1)
    times, labels = np.ceil(times * 50) / 50, np.array(TRIO.names)[types]
    candidates = [{"baseline": "poisson"}, {"order": 22}]
    found = sh.compare(times, 100, candidates=candidates, types=labels, ties="merge")
    alone = sh.fit(times, 100, types=labels, ties="merge", baseline="poisson")
    assert found.best.params == alone.params
    assert found.best.events < len(times)
    assert found.rows[0].check.residuals == len(np.unique(times))
    assert list(found.failures) == ["order=22"]


def test_paths_keep_no_array_of_the_caller():
    ends, dose = np.array([5.0, 6.0]), np.array([1.0, 2.0])
    paths = sh.Paths([[1.0], [2.0]], ends, {"dose": dose})
    ends[:], dose[:] = 9, 9
    assert paths.ends.tolist() == [5, 6]
    assert list(paths.covariates["dose"]) == [1, 2]


@pytest.mark.parametrize("model", [TRIO, sh.Model(sh.Poisson(1), KERNEL)])
def test_a_forecast_keeps_no_array_of_the_caller(model):
    horizons = np.array([1.0, 2.0])
    found = model.forecast_counts(
        [1.0], types=[0] if model.names else None, horizons=horizons, paths=3
    )
    horizons[:] = 9
    assert (found.total if model.names else found).horizons.tolist() == [1, 2]


def test_a_nonparametric_fit_keeps_no_list_of_the_caller():
    times, decays = sh.Model(sh.Poisson(1), KERNEL).simulate(200, 1), [0.1, 2.0]
    fit = sh.fit_nonparametric(times, 200, decays=decays)
    decays[:] = 50, 60
    assert fit.refit(times).params == fit.params
    assert tuple(fit.excitations.decays) == (0.1, 2.0)
