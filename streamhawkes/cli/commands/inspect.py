"""`streamhawkes inspect`."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from streamhawkes.cli.console import Block, make_console, print_result, progress_bar
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.readable import MOST_SYMBOLS, count_of, plain_table, show_span, show_time
from streamhawkes.feeds.reading import ReadOptions

if TYPE_CHECKING:
    from streamhawkes.feeds.files.conversion.loading import Reading
    from streamhawkes.feeds.health import Health

_SYMBOLS_ABREAST = 3


def command(
    files: Files,
    reading: ReadOptions = shared.INPUT,
    prices: shared.Prices = shared.PRICES,
    as_json: bool = shared.JSON,
) -> None:
    """Show how files are read, and the health of their data."""
    from streamhawkes.cli.state_folder import is_served
    from streamhawkes.feeds.health import check_health
    from streamhawkes.feeds.source import describe_skipped, open_ticks

    # Bad rows are a finding here, so they stop the reading only if the user says so.
    if "on_error" not in reading.model_fields_set:
        reading = reading.model_copy(update={"on_error": "skip"})
    warnings: list[str] = []
    source: Any
    if is_served(files):
        from streamhawkes.cli.state_folder import open_served
        from streamhawkes.live.store.served import ServedTicks

        first, readings = open_served(files, reading), []
        source = ServedTicks(first, lambda: open_served(files, reading, notify=lambda _: None))
        health = check_health(source, first.config.loss)
    else:
        how: Any = {"warn": warnings.append, "loss": prices.loss}
        with (
            progress_bar("Reading") as advance,
            open_ticks(files, reading, progress=advance, **how) as source,
        ):
            health, readings = check_health(source, prices.loss), source.readings
    left_out = [f"Rows left out: {describe_skipped(source.skipped)}."] if source.skipped else []
    print_result(
        as_json,
        lambda: {
            "files": [dataclasses.asdict(found) for found in readings],
            "symbols": {symbol: _as_json(found) for symbol, found in health.items()},
            "skipped": dict(source.skipped),
            "warnings": warnings,
        },
        lambda: [
            *map(_reading_lines, readings),
            *_tables(health, prices.loss),
            left_out + warnings,
        ],
    )


def _reading_lines(reading: "Reading") -> list[str]:
    unused = reading.unused_columns
    facts = reading.container | {
        "layout": reading.layout,
        "kind": reading.kind,
        "time": reading.time,
        "price": reading.price,
        "symbol": reading.symbol,
        "side": reading.side,
        **reading.companions,
        "unknown": ", ".join(f"{count:,} of {role}" for role, count in reading.unknown.items()),
        "unused": ", ".join(unused[:15]) + (", ..." if len(unused) > 15 else ""),
        "rows": f"{reading.rows:,}, {reading.order}",
    }
    return [reading.file, *(f"  {name:<10} {fact}" for name, fact in facts.items() if fact)]


def _tables(health: dict[str, "Health"], loss: str) -> Iterator[Block]:
    symbols = list(health)[:MOST_SYMBOLS]
    abreast = _SYMBOLS_ABREAST if make_console().width >= 110 else 2
    for start in range(0, len(symbols), abreast):
        shown = {
            symbol: _describe(health[symbol], loss) for symbol in symbols[start : start + abreast]
        }
        names = dict.fromkeys(name for facts in shown.values() for name in facts)
        rows = [[name, *(facts.get(name, "") for facts in shown.values())] for name in names]
        yield plain_table(["", *shown], rows)
    if len(health) > len(symbols):
        yield (f"And {count_of(len(health) - len(symbols), 'more symbol')}, which --json lists.")


def _describe(health: "Health", loss: str) -> dict[str, str]:
    facts = {
        "ticks": f"{health.ticks:,}",
        "first": show_time(health.first),
        "last": show_time(health.last),
        "span": show_span(health.last - health.first),
        "ties": f"{health.ties:,} ({health.ties / health.ticks:.0%})",
        "resolution": show_span(health.resolution) if health.resolution else "",
        "longest gap": show_span(health.longest_gap) if health.longest_gap else "",
    }
    if health.lowest_price is not None:
        facts |= {
            "closures": f"{health.closures:,}",
            "duplicates": f"{health.duplicates:,}",
            "prices": f"{health.lowest_price:.7g} to {health.highest_price:.7g}",
            "largest move": format(health.largest_move or 0, "+.2%" if loss == "log" else "+.7g"),
            "price spikes": f"{health.spikes:,}",
            "first spike": show_time(health.spike_times[0]) if health.spikes else "",
        }
    return {name: fact for name, fact in facts.items() if fact}


def _as_json(health: "Health") -> dict[str, Any]:
    """Spans in seconds and times as text, unless they are bare numbers."""
    found = dataclasses.asdict(health) | {"span": health.last - health.first}
    if isinstance(health.first, int):
        found |= {name: show_time(found[name]) for name in ("first", "last")}
        spans = ("span", "resolution", "longest_gap")
        found |= {name: found[name] and found[name] / 1e9 for name in spans}
        found["spike_times"] = list(map(show_time, health.spike_times))
    return found
