import base64
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh
from streamhawkes.report import page
from streamhawkes.report.page import make_page, write_report
from streamhawkes.report.style import new_figure
from streamhawkes.report.timeline import Timeline
from tests.markets import daily_bars, trades

HOSTILE = '</title><script>x</script>"&$^$'


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_symbols_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_PLOTTED", 1)
    ticks = pl.concat([trades(2100, HOSTILE), trades(2000, "$a^$", 1)]).sort("time")
    write_report(sh.backtest(ticks, sh.Config(groups=[[HOSTILE, "$a^$"]])), tmp_path / "r.html")
    found = Parsed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert not {"script", "link"} & set(found.tags)
    assert f"Backtest of {HOSTILE}, $a^$" in found.text
    pictures = [link.split(",") for link in found.links if not link.startswith("#")]
    assert [kind for kind, _ in pictures] == ["data:image/png;base64"] * 5
    assert all(base64.b64decode(data).startswith(b"\x89PNG") for _, data in pictures)
    order = ["Pass.", "Losses", "Intensity", "Parameters over time", "Residuals", "VaR breaches"]
    assert sorted(order, key=found.text.index) == order
    assert "Plots are drawn for 1 of 2 symbols" in found.text


def test_the_page_stays_small_and_keeps_the_worst_breach():
    frame = daily_bars(60_000)
    result = sh.backtest(frame, sh.Config(refit_every=0, risk_refit_every=0))
    assert len(make_page(result)) < 400_000
    worst = -np.diff(np.log(frame["close"].to_numpy()))[251:].min()
    assert np.nanmax(result.symbols["X"].curves.losses.breach) == pytest.approx(worst)


def test_too_little_data_and_plain_times_still_give_a_page():
    assert "Inconclusive" in make_page(sh.backtest(daily_bars(30)))
    events = pl.DataFrame({"time": np.random.default_rng(0).exponential(size=400).cumsum()})
    assert Parsed(make_page(sh.backtest(events))).tags.count("img") == 4


def test_a_closure_takes_no_room_on_the_time_axis():
    minutes = np.r_[np.arange(360), 1440 + np.arange(360)] + np.datetime64("2024-01-02T09:00")
    times = minutes.astype("M8[ns]").view(np.int64)
    timeline, (_, (axes,)) = Timeline(times), new_figure()
    np.testing.assert_allclose(timeline(times), np.linspace(0, 1, 720))
    timeline.mark(axes)
    assert len(axes.get_xticks()) >= 3
    assert np.diff(axes.get_xticks()).min() > 0.05
    assert timeline.span() == "2024-01-02 09:00 to 2024-01-03 14:59 UTC"
