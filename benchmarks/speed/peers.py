"""A one-exponential Hawkes process of a million events, against the peers."""

import warnings

import numpy as np

import streamhawkes as sh
from benchmarks.speed.measure import figure, require, target
from benchmarks.timing import best_times

RATE, BRANCHING, DECAY, END = 0.5, 0.5, 1.5, 1e6
MODEL = sh.Model(sh.Poisson(RATE), sh.Exponential(BRANCHING, 1 / DECAY))


def run() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hawkesbook
        import intensify
        from hawkes import univariate
        from tick import hawkes as tick

    times = MODEL.simulate(end=END, seed=1)
    rust = univariate.Parameters(RATE, BRANCHING, DECAY)
    book = np.array([RATE, BRANCHING * DECAY, DECAY])

    def intensify_model(rate=RATE, branching=BRANCHING, decay=DECAY):
        return intensify.Hawkes(mu=rate, kernel=intensify.ExponentialKernel(branching, decay))

    def tick_likelihood():
        model = tick.ModelHawkesExpKernLogLik(DECAY).fit([times], END)
        # tick's loss is per event, and relative to a unit-rate Poisson process.
        return -model.loss(np.array([RATE, BRANCHING])) * len(times) - END

    def tick_simulation():
        simulation = tick.SimuHawkesExpKernels(
            [[BRANCHING]], [[DECAY]], baseline=[RATE], end_time=END, seed=1, verbose=False
        )
        simulation.simulate()
        return simulation.timestamps[0]

    likelihoods = {
        "streamhawkes": lambda: MODEL.log_likelihood(times, end=END),
        "hawkes-rs": lambda: -univariate.negative_log_likelihood(rust, times, END),
        "intensify": lambda: intensify_model().log_likelihood(times, END),
        "hawkesbook": lambda: hawkesbook.exp_log_likelihood(times, END, book),
        "tick": tick_likelihood,
    }
    ours = likelihoods["streamhawkes"]()
    for name, likelihood in likelihoods.items():
        require(abs(likelihood() - ours) < 1e-3, f"{name} gives {likelihood()}, and we {ours}")
    _compare("likelihood", likelihoods, 2, 1e9 / len(times), "ns per event")

    fits = {
        "streamhawkes": lambda: sh.fit(times, end=END, baseline="poisson").log_likelihood,
        "hawkes-rs": lambda: -univariate.fit(times, END).negative_log_likelihood,
        "intensify": lambda: intensify_model(1.0, 0.3, 1.0).fit(times, T=END).log_likelihood,
        "hawkesbook": lambda: hawkesbook.exp_log_likelihood(
            times, END, hawkesbook.exp_mle(times, END)
        ),
    }
    reached = {name: fit() for name, fit in fits.items()}
    require(reached["streamhawkes"] > max(reached.values()) - 1e-5, f"the fits reach {reached}")
    _compare("fit", fits, 5, 1e3, "ms", repeats=2)

    simulations = {
        "streamhawkes": lambda: MODEL.simulate(end=END, seed=1),
        "hawkes-rs": lambda: univariate.simulate(rust, END, 1),
        "hawkesbook": lambda: hawkesbook.exp_simulate_by_composition(book, len(times)),
        "tick": tick_simulation,
    }
    for name, simulate in simulations.items():
        drawn = simulate()
        require(abs(len(drawn) / drawn[-1] - 1) < 0.01, f"{name}'s event rate is not 1")
    _compare("simulation", simulations, 2.5, 1e9 / len(times), "ns per event")


def _compare(
    work: str, runners: dict, least: float, scale: float, unit: str, repeats: int = 5
) -> None:
    seconds = best_times(*runners.values(), repeats=repeats)
    for name, taken in zip(runners, seconds, strict=True):
        figure(f"{work}, {name}", taken * scale, unit)
    target(f"{work}: fastest peer over ours", min(seconds[1:]) / seconds[0], least=least)
