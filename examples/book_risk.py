"""A book's daily VaR in money over twenty years, its backtest, and what a hedge would do.

python examples/book_risk.py [PICTURE]
"""

import sys

import polars as pl
from matplotlib.figure import Figure

import streamhawkes as sh

files = ["sp500", "nasdaq"]  # samples; give your files of prices, and a table of positions
book = [sh.Position("sp500", value=1_000_000), sh.Position("nasdaq", value=500_000)]

print(sh.backtest(files, positions=book).summary())

# A row's VaR is for the next bar, so the next row's profit is what it must cover.
days = sh.replay_books(files, book).with_columns(pl.col("var_99").shift()).drop_nulls("var_99")
breaches = days.filter(-pl.col("pnl") > pl.col("var_99"))
print(f"\nThe loss passed the 99% VaR on {len(breaches)} of {len(days):,} days.")

engine = sh.Engine(sh.Config(horizon="row"))
engine.set_positions(book)
for symbol, time, price in sh.replay(files).select("symbol", "time", "price").iter_rows():
    engine.update(sh.Tick(symbol, time, price))
now, hedged = engine.book(), engine.what_if([book[0], sh.Position("nasdaq", value=-500_000)])
print(f"VaR is now {now.var_99:,.0f}, and with the NASDAQ short it would be {hedged.var_99:,.0f}.")
for symbol, share in now.contributions.items():
    print(f"{symbol} brings {share:,.0f} of an ES of {now.es_99:,.0f}.")

figure = Figure(figsize=(11, 4), layout="constrained")
axes = figure.subplots()
axes.plot(days["time"], days["pnl"], color="0.7", linewidth=0.5, label="profit")
axes.plot(days["time"], -days["var_99"], linewidth=0.8, label="99% VaR")
axes.plot(breaches["time"], breaches["pnl"], ".", color="tab:red", label="breach")
axes.set(title="Long 1,000,000 of the S&P 500 and 500,000 of the NASDAQ", ylabel="Dollars a day")
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "book_risk.png", dpi=80)
