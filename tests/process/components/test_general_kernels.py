import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import streamhawkes as sh
from streamhawkes.errors import ParameterError
from streamhawkes.process.approximation import approximate_kernel, streamable
from streamhawkes.process.components.general_kernels import CustomKernel, Omori, as_general
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.excitation.lagged import gap_integrals, lagged_sums
from streamhawkes.process.excitation.power_law import power_law_gap_integrals, power_law_slopes
from tests.naive import kernels as naive

TIMES, END = np.array([0.3, 0.35, 1.4, 1.5, 1.52, 3.0, 4.4, 4.45]), 5.2
MARKS = np.array([0.2, 3.0, 1.0, 0.1, 5.0, 0.7, 1.1, 0.4])


def stretched(lags, height, scale):
    return height * np.exp(-np.sqrt(lags / scale))


KERNELS = [
    (Omori(0.2, 0.1, 1.4), lambda t: 0.2 / (t + 0.1) ** 1.4),
    (Omori(0.2, 0.1, 1.0), lambda t: 0.2 / (t + 0.1)),
    (Omori(0.2, 0.1, 0.6), lambda t: 0.2 / (t + 0.1) ** 0.6),
    (CustomKernel(stretched, {"height": 0.8, "scale": 0.3}), lambda t: stretched(t, 0.8, 0.3)),
]


@pytest.mark.parametrize(("kernel", "density"), KERNELS)
@pytest.mark.parametrize("baseline", [sh.Poisson(0.7), sh.Weibull(0.6, 1.0), sh.Gamma(2.0, 0.5)])
def test_likelihood_and_declustering_match_enumeration(baseline, kernel, density):
    pareto = MarkovPareto(0.1, 1.0, 0.2, 0.7)
    model, arguments = sh.Model(baseline, kernel, pareto), (baseline, density, TIMES, END)
    impacts = (1 + 0.7 * MARKS) / (1 + 0.7 / 0.7)
    expected = naive.log_likelihood(*arguments, impacts) + pareto.log_likelihood(MARKS)
    for tolerance in 0, 1e-9:
        found = model.log_likelihood(TIMES, END, marks=MARKS, tolerance=tolerance)
        assert found == pytest.approx(expected, abs=1e-8)
    chances = naive.p_immigrant(naive.labellings(*arguments, impacts))
    assert model.decluster(TIMES, END, marks=MARKS) == pytest.approx(chances, abs=1e-9)


def test_fixed_truncation():
    kernel, density = KERNELS[0]
    model, recent = sh.Model(sh.Weibull(0.6, 1.0), kernel), lambda i: range(max(0, i - 2), i)
    expected = naive.log_likelihood(model.baseline, density, TIMES, END, parents=recent)
    assert model.log_likelihood(TIMES, END, parents=2) == pytest.approx(expected, abs=1e-9)


def test_dynamic_truncation_reaches_back_to_the_first_event_beyond_the_quantile():
    def parents(i):
        beyond = [j for j in range(i) if np.exp(-(TIMES[i] - TIMES[j]) / 0.5) <= 0.2]
        return range(max(beyond, default=0), i)

    model = sh.Model(sh.Weibull(0.6, 1.0), sh.Exponential(0.5, 0.5))
    expected = naive.log_likelihood(
        model.baseline, lambda t: np.exp(-2 * t), TIMES, END, parents=parents
    )
    assert model.log_likelihood(TIMES, END, tail_mass=0.2) == pytest.approx(expected, abs=1e-9)
    assert abs(model.log_likelihood(TIMES, END) - expected) > 1e-3


@given(power=st.floats(0.1, 10), log_offset=st.floats(-9, 6))
def test_the_power_law_recursion_equals_the_double_sum(power, log_offset):
    random = np.random.default_rng(1)
    times, impacts = np.cumsum(random.weibull(0.4, 300) + 1e-9), random.exponential(size=300)
    law = Omori(0.3, np.exp(log_offset), power)
    expected = lagged_sums(law.density_slopes, times, np.zeros(300, int), impacts)
    assert np.all(abs(power_law_slopes(law, times, impacts) - expected) <= 1e-7 * expected[0])
    expected = gap_integrals(law, times, impacts)
    found = power_law_gap_integrals(law, times, impacts, 1)[0]
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-13 * expected.sum())


def test_a_custom_exponential_is_the_exponential():
    built_in = sh.Model(sh.Gamma(0.6, 2.0), sh.Exponential(0.6, 1.5))
    custom = sh.Model(built_in.baseline, CustomKernel(lambda t: 0.4 * np.exp(-t / 1.5)))
    times = built_in.simulate(200, 1)
    assert custom.branching_ratio == pytest.approx(0.6, rel=1e-12)
    assert custom.residuals(times) == pytest.approx(built_in.residuals(times), abs=1e-9)
    own, other = custom.next_event(times, 200), built_in.next_event(times, 200)
    assert own.quantile([0.01, 0.5, 0.99]) == pytest.approx(other.quantile([0.01, 0.5, 0.99]))
    assert own.mean() == pytest.approx(other.mean())


@pytest.mark.parametrize("kernel", [kernel for kernel, _ in KERNELS])
def test_the_inverse_integral(kernel):
    lags = np.geomspace(1e-6, 20, 30)
    assert kernel.inverse_integral(kernel.integral(lags)) == pytest.approx(lags, rel=1e-9)


@pytest.mark.parametrize(
    ("kernel", "at_most"),
    [
        (Omori.with_branching(0.7, 0.01, 1.5), 1e-3),
        (KERNELS[3][0], 1e-3),
        (CustomKernel(lambda t: 0.5 * t * np.exp(-t)), 0.5),
    ],
)
def test_the_approximation_reports_its_true_error(kernel, at_most):
    found, error = approximate_kernel(kernel)
    assert error <= at_most
    assert found.branching_ratio == pytest.approx(kernel.branching_ratio)
    lags = np.geomspace(1e-12, 1e18, 100_000)
    misplaced = abs(kernel.density(lags) - as_general(found).density(lags))
    true = integrate.trapezoid(misplaced * lags, np.log(lags)) / kernel.branching_ratio
    assert error == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize("kernel", [Omori.with_branching(0.7, 0.01, 1.5), Omori(0.04, 0.02, 0.99)])
def test_a_streamable_model_scores_as_the_original(kernel):
    model = sh.Model(sh.Weibull(0.7, 1.0), kernel)
    times, (streaming, error) = model.simulate(700, 1), streamable(model)
    assert 0 < error <= 1e-3
    assert streaming.residuals(times) == pytest.approx(model.residuals(times), abs=2e-3)
    assert streamable(streaming) == (streaming, 0.0)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: CustomKernel(np.sin).density(np.array([4.0])), "must not be negative"),
        (lambda: CustomKernel(lambda t: 1.0).density(np.ones(2)), "one value for each lag"),
        (lambda: CustomKernel(stretched, {"height": -1}), "height must be"),
        (lambda: Omori.with_branching(0.5, 1.0, 1.0), "power above 1"),
        (lambda: approximate_kernel(Omori(1.0, 1.0, 1.0)), "longest lag"),
    ],
)
def test_bad_kernels(action, message):
    with pytest.raises(ParameterError, match=message):
        action()
