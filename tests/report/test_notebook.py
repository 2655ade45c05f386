"""What a notebook shows of fits, comparisons and backtests."""

import io

import polars as pl
from PIL import Image

import streamhawkes as sh

KERNEL = sh.Exponential(0.3, 1.0)


def test_a_fit_draws_its_panels_and_keeps_names_as_text():
    model = sh.MultiModel([sh.Poisson(1)] * 2, [[KERNEL] * 2] * 2, ["<b>", "$x$"])
    times, types = model.simulate(200, 1)
    fit = sh.fit(times, types=types, start=model)
    figure = fit.plot()
    titles = [axes.get_title("left").split()[0] for axes in figure.axes]
    assert titles == ["Intensity", "Branching,", "Excitation", "Q-Q", "Autocorrelation"]
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"
    html = fit._repr_html_()
    assert f"<td>rate[&lt;b&gt;]</td><td>{fit.params['rate[<b>]']:.6g}</td>" in html
    assert "<b>" not in html


def test_comparisons_and_backtests_are_tables():
    times = sh.Model(sh.Poisson(1), KERNEL).simulate(400, 1)
    comparison = sh.compare(times, candidates=[{"baseline": "poisson"}, {}])
    assert f"<td>{comparison.best.aic:.2f}</td>" in comparison._repr_html_()
    html = sh.backtest(pl.DataFrame({"time": times, "symbol": "<i>"}))._repr_html_()
    assert "<td>&lt;i&gt;</td>" in html
    assert "<th>Mean p_next</th>" in html
    book = [sh.Position("sp500", value=1e6, book="<b>")]
    assert "<td>book &lt;b&gt;</td>" in sh.backtest("sp500", positions=book)._repr_html_()


def test_the_other_fits_draw_themselves_too():
    days = [sh.Model(sh.Poisson(1), KERNEL).simulate(100, seed) for seed in range(3)]
    for fit in (sh.fit_nonparametric(days[0]), sh.regress(sh.Paths(days, [100] * 3))):
        assert len(fit.plot().axes) == 3
        assert fit.description in fit._repr_html_()
