"""Running refits in worker processes. One that crashes or hangs costs only its refit."""

import asyncio
import json
import logging
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

from streamhawkes.engine.refits import RefitJob, RefitResult
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.pipeline.pump import Pump
from streamhawkes.live.refit.worker import LENGTH
from streamhawkes.live.tasks import Tasks

log = logging.getLogger("streamhawkes")

_PACKAGE_PARENT = str(Path(__file__).parents[3])
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool:
    """Workers that the pumps share, each in its turn."""

    def __init__(self, count: int, timeout: float, metrics: Metrics, tasks: Tasks) -> None:
        self._workers, self._tasks = [Worker(timeout, metrics) for _ in range(count)], tasks
        self._idle: list[Worker] = list(self._workers)
        self._has_idle = asyncio.Semaphore(count)

    async def serve(self, pump: Pump) -> None:
        while True:
            await pump.until_job()
            await self._has_idle.acquire()
            # A task of its own: to stop a worker in mid-refit is to kill it.
            await asyncio.shield(self._tasks.start(self._hand_out(pump)))

    async def stop(self) -> None:
        for worker in self._workers:
            await worker.stop()

    async def _hand_out(self, pump: Pump) -> None:
        if job := await pump.next_job():
            self._tasks.start(self._run(job, pump))
        else:
            self._has_idle.release()

    async def _run(self, job: RefitJob, pump: Pump) -> None:
        worker = self._idle.pop()
        await pump.finish(await worker.run(job))
        self._idle.append(worker)
        self._has_idle.release()


class Worker:
    """One process, started when needed and replaced when it fails."""

    def __init__(self, timeout: float, metrics: Metrics) -> None:
        self._timeout, self._metrics = timeout, metrics
        self._process: asyncio.subprocess.Process | None = None

    async def run(self, job: RefitJob) -> RefitResult:
        try:
            with self._metrics.refit_time.labels(job.part).time():
                async with asyncio.timeout(self._timeout):
                    result = await self._ask(job)
        except TimeoutError:
            cause, reason = "hung", f"the refit took over {self._timeout:g} s (--refit-timeout)"
        except (OSError, EOFError) as error:
            cause = "crashed"
            reason = "its worker died" if self._process else f"no worker could start: {error}"
        else:
            if result.outcome == "failed" and job.current is None:  # its fields stay null
                log.warning("%s has no %s model yet: %s", job.symbol, job.part, result.reason)
            return result
        await self.stop()
        self._metrics.worker_failures.labels(cause).inc()
        log.warning("a refit of %s for %s failed: %s", job.part, job.symbol, reason)
        return job.failed(reason)

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _ask(self, job: RefitJob) -> RefitResult:
        if self._process and self._process.returncode is not None:  # it died while idle
            self._metrics.worker_failures.labels("crashed").inc()
            await self.stop()
        process = self._process = self._process or await _start_process()
        assert process.stdin
        assert process.stdout
        pickled = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
        process.stdin.write(LENGTH.pack(len(pickled)))
        process.stdin.write(pickled)
        await process.stdin.drain()
        (size,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
        return RefitResult.from_dict(json.loads(await process.stdout.readexactly(size)))


async def _start_process() -> asyncio.subprocess.Process:
    # The worker must import this same package, whatever the working directory holds.
    paths = os.pathsep.join([*filter(None, sys.path), _PACKAGE_PARENT])
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "streamhawkes.live.refit.worker"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
        process_group=0,  # Ctrl-C is for the service, which then stops its workers
    )
