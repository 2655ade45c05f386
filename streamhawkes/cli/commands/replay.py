"""`streamhawkes replay`."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamhawkes.cli.console import notice, print_result, progress_bar, raise_if_incomplete
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.shared import Files
from streamhawkes.engine.config import Config
from streamhawkes.errors import InputError
from streamhawkes.feeds.reading import ReadOptions

if TYPE_CHECKING:
    from streamhawkes.cli.replay_summary import Summary
    from streamhawkes.engine.core import Engine
    from streamhawkes.engine.records import ForecastBatch
    from streamhawkes.feeds.output.writers import Writer


def command(
    files: Files,
    config: Config = shared.ENGINE,
    reading: ReadOptions = shared.INPUT,
    out: str | None = option(
        None,
        "Write every record to a .csv, .parquet or .jsonl file; - is CSV on standard output. "
        "On a cluster it is a folder of Parquet.",
        "--out",
        "-o",
        value="FILE",
    ),
    model: Path | None = shared.START_MODEL,
    as_json: bool = shared.JSON,
    workers: int | None = shared.WORKERS,
    scheduler: str | None = shared.SCHEDULER,
) -> None:
    """Forecast intensity, hazard and VaR/ES for every tick in files, or in serve's --state-dir."""
    started = time.perf_counter()
    from streamhawkes.cli.replay_summary import Summary
    from streamhawkes.live.store.folder import is_state_dir

    if as_json and out == "-":
        raise InputError("--json and --out - cannot share standard output")
    summary, errors = Summary(), list[str]()
    if workers is not None or scheduler is not None:
        from streamhawkes.cli.on_cluster import Cluster
        from streamhawkes.feeds.models import load_model

        cluster = Cluster(workers, scheduler, files, reading)
        summary, engine, errors = cluster.replay(config, load_model(model) if model else None, out)
    elif any(map(is_state_dir, files)):
        engine = _replay_state_dir(files, config, model, out, summary)
    else:
        engine = _replay_files(files, config, reading, model, out, summary)
    kept = f"Wrote {out}" if out and out != "-" else "Done"
    advice = "" if out else " Give --out FILE to keep every record."
    closing = f"{kept} in {time.perf_counter() - started:.1f} s.{advice}"
    print_result(
        as_json,
        lambda: summary.to_dict(engine) | ({"errors": errors} if errors else {}),
        lambda: summary.blocks(engine, closing),
        stderr=out == "-",
    )
    raise_if_incomplete(errors)


def _replay_files(
    files: list[str],
    config: Config,
    reading: ReadOptions,
    model: Path | None,
    out: str | None,
    summary: "Summary",
) -> "Engine":
    from streamhawkes.engine.core import Engine
    from streamhawkes.feeds.models import load_model
    from streamhawkes.feeds.output.writers import open_writer
    from streamhawkes.feeds.pipe import open_pipe
    from streamhawkes.feeds.replay import forecast_batches
    from streamhawkes.feeds.source import open_ticks

    engine = Engine(config, load_model(model) if model else None)
    with ExitStack() as stack:
        writer = stack.enter_context(open_writer(out, engine.fields)) if out else None
        how: Any = {"max_symbols": engine.config.max_symbols, "loss": config.loss}
        if files == ["-"] and out == "-":
            source = open_pipe(reading, notice, **how)
        else:
            with progress_bar("Reading") as advance:
                source = open_ticks(files, reading, notice, progress=advance, **how)
        stack.enter_context(source)
        _protect_inputs(out, source.paths)
        if writer and source.is_live:
            writer.buffer_rows = 1
        batches = forecast_batches(engine, source, reading)
        _consume(batches, writer, summary, lambda: source.fraction_done)
        summary.skipped += source.skipped
    return engine


def _replay_state_dir(
    files: list[str], config: Config, model: Path | None, out: str | None, summary: "Summary"
) -> "Engine":
    from streamhawkes.feeds.output.writers import open_writer
    from streamhawkes.live.store.history import JournalReplay

    if len(files) > 1:
        raise InputError("a state folder is replayed by itself, with no other input")
    if model or config.model_fields_set:
        notice("a state folder has its own settings and models: those given here are not used")
    replay = JournalReplay(files[0], notice)
    with open_writer(out, replay.fields) if out else nullcontext() as writer:
        _consume(replay, writer, summary, lambda: replay.fraction_done)
    replay.engine.refused.clear()  # the replay has counted these, with its own
    summary.skipped += replay.skipped
    return replay.engine


def _consume(
    batches: Iterable["ForecastBatch"],
    writer: "Writer | None",
    summary: "Summary",
    fraction_done: Callable[[], float],
) -> None:
    with progress_bar("Replaying") as advance:
        for batch in batches:
            summary.add(batch)
            if writer:
                writer.write(batch)
            advance(fraction_done())


def _protect_inputs(out: str | None, inputs: Iterable[os.PathLike[str]]) -> None:
    if out and os.path.isfile(out):
        for path in inputs:
            if os.path.exists(path) and os.path.samefile(path, out):
                raise InputError(f"--out would overwrite the input {out}")
