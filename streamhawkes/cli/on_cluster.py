"""`replay` and `backtest` with --workers or --scheduler."""

import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamhawkes.cli.console import notice, progress_bar
from streamhawkes.cli.readable import count_of
from streamhawkes.cli.replay_summary import Summary
from streamhawkes.cluster.connection import open_client
from streamhawkes.cluster.runs import Run, run_on_cluster
from streamhawkes.cluster.work import BacktestWork, ReplayWork, Work
from streamhawkes.engine.backtest.gate import Gate
from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.engine.starting import prepare
from streamhawkes.engine.status import SymbolStatus
from streamhawkes.errors import InputError
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.live.store.folder import is_state_dir

if TYPE_CHECKING:
    from streamhawkes.engine.backtest.result import Backtest

_TEXT_FORMATS = {".csv", ".tsv", ".jsonl", ".ndjson"}


class Cluster(NamedTuple):
    workers: int | None
    scheduler: str | None
    files: list[str]
    reading: ReadOptions

    def replay(
        self, config: Config, model: Any, out: str | None
    ) -> tuple[Summary, Engine, list[str]]:
        if not out:
            raise InputError("a replay on a cluster writes a folder of Parquet: give --out FOLDER")
        work = ReplayWork(*prepare(config, model))
        run = self._run(work, out)
        return _RunSummary(run), _RunEngines(work.config, run), run.errors

    def backtest(
        self, config: Config, model: Any, gate: Gate, plots: bool, out: str | None
    ) -> "Backtest":
        from streamhawkes.engine.backtest.result import Backtest

        if self.scheduler is not None and self.workers is None and not out:
            raise InputError("--scheduler needs --out FOLDER, on storage that the workers share")
        work = BacktestWork(*prepare(config, model), plots)
        with nullcontext(out) if out else tempfile.TemporaryDirectory("-streamhawkes") as folder:
            run = self._run(work, folder)
        left_out = run.skipped + run.refused
        return Backtest(run.results.values(), work.config, gate, left_out, run.errors)

    def _run(self, work: Work, out: str) -> Run:
        if out == "-" or _TEXT_FORMATS & set(Path(out.lower()).suffixes):
            raise InputError(f"a cluster writes a folder of Parquet, so --out cannot be {out}")
        if any(map(is_state_dir, self.files)):
            raise InputError("a state folder is replayed in one process: drop the cluster's flag")
        with (
            open_client(self.workers, self.scheduler, notice) as client,
            progress_bar("Working") as advance,
        ):
            executor = client.get_executor(pure=False)
            run = run_on_cluster(executor, work, self.files, self.reading, out, notice, advance)
        if run.reused_parts:
            notice(f"resumed: {run.reused_parts:,} of {count_of(run.parts, 'part')} were done")
        return run


class _RunEngines(Engine):
    """The workers' engines as they ended, as far as a summary looks at them."""

    def __init__(self, config: Config, run: Run) -> None:
        super().__init__(config)
        self._results, self.refused = run.results, run.refused

    @property
    def symbols(self) -> list[str]:
        return list(self._results)

    def status(self, symbol: str) -> SymbolStatus:
        return self._results[symbol].status


class _RunSummary(Summary):
    def __init__(self, run: Run) -> None:
        super().__init__()
        self._results, self.skipped = run.results, run.skipped
        self.ticks = sum(result.status.ticks for result in run.results.values())
        if self.ticks:
            self._first_time = min(result.first_time for result in run.results.values())
            self._last_time = max(result.status.last_time for result in run.results.values())

    def latest(self, symbol: str) -> dict[str, Any]:
        return self._results[symbol].latest
