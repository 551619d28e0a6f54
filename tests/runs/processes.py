"""Real processes that start in a moment: each is forked from one that has done the imports."""

import asyncio
import json
import multiprocessing
import os
import resource
import signal
import sys
import time

import psutil

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    ["purna.cli.main", "purna.analyses.value.valuing", "distributed", "pandas", "pytest"]
)
PATIENCE = 120  # seconds, after which a process counts as hung


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def _enter(function, environment, errors, arguments):
    import dask

    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(errors.fileno() if errors else 1, 2)
    sys.stdout, sys.stderr = (os.fdopen(number, "w", 1, closefd=False) for number in (1, 2))
    function(*arguments)


class Process:
    def __init__(self, function, *arguments, errors=None, **variables):
        self._own = FORKS.Process(
            target=_enter, args=(function, os.environ | variables, errors, arguments)
        )
        self._own.start()
        self.pid = self._own.pid

    @property
    def alive(self):
        return self._own.is_alive()

    def send(self, *signals):
        for number in signals:
            if self.alive:
                try:
                    os.kill(self.pid, number)
                except ProcessLookupError:
                    return

    def fill_disk(self, room):
        """From now on, no file of this process can grow past `room` bytes."""
        limits = room, resource.RLIM_INFINITY
        resource.prlimit(self.pid, resource.RLIMIT_FSIZE, limits)

    def wait_until_idle(self):
        def idle():
            before = sum(psutil.Process(self.pid).cpu_times()[:2])
            time.sleep(0.3)
            return sum(psutil.Process(self.pid).cpu_times()[:2]) - before < 0.03

        wait_until(idle)

    def wait(self):
        self._own.join(PATIENCE)
        assert not self.alive, "it hangs"
        return self._own.exitcode

    def kill(self):
        self.send(signal.SIGKILL)
        self.wait()


def _purna(*arguments):
    from purna.cli.main import main

    sys.argv = ["purna", *arguments]
    main()


class Command(Process):
    """A purna command, whose events can be followed."""

    def __init__(self, *arguments, **variables):
        self._pipe, errors = FORKS.Pipe(duplex=False)
        arguments = map(str, [*arguments, "--log-format", "json"])
        super().__init__(_purna, *arguments, errors=errors, **variables)
        errors.close()
        self._log = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._pipe.close()

    def _read(self):
        assert self._pipe.poll(PATIENCE), f"it hangs, after {self._log.decode()}"
        self._log += (more := os.read(self._pipe.fileno(), 2**16))
        return bool(more)

    def events(self, kind):
        lines = self._log.decode().split("\n")[:-1]
        assert all(line.startswith("{") for line in lines), self._log.decode()  # no traceback
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    def reach(self, kind, times=1):
        """Whether it came to an event before it ended."""
        while len(self.events(kind)) < times:
            if not self._read():
                return False
        return True

    def end(self):
        """Its exit status and its error."""
        while self._read():
            pass
        return self.wait(), "".join(event["message"] for event in self.events("error"))


def _serve(kind, file, folder, prelude):
    import distributed

    async def serve():
        local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        if kind == "scheduler":
            server = distributed.Scheduler(port=0, scheduler_file=file, worker_ttl="5s", **local)
        else:
            server = distributed.Worker(
                scheduler_file=file, nthreads=1, memory_limit=0, local_directory=folder, **local
            )
        async with server:
            await server.finished()

    exec(prelude)
    asyncio.run(serve())


class Cluster:
    """A scheduler on loopback, which drops a worker after five silent seconds."""

    def __init__(self, folder):
        self._folder, self._file = folder, folder / "scheduler.json"
        self._scheduler = self._start("scheduler", "")
        self.workers = []
        wait_until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        self.address = json.loads(self._file.read_text())["address"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.resize(0)
        self._scheduler.kill()

    def _start(self, kind, prelude):
        quiet = {"POLARS_MAX_THREADS": "1", "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        return Process(_serve, kind, str(self._file), str(self._folder), prelude, **quiet)

    def add_worker(self, prelude=""):
        self.workers.append(self._start("worker", prelude))
        return self.workers[-1]

    def kill_worker(self, worker):
        self.workers.remove(worker)
        worker.kill()

    def resize(self, workers):
        self.workers = [worker for worker in self.workers if worker.alive]
        while len(self.workers) > workers:
            self.kill_worker(self.workers[-1])
        while len(self.workers) < workers:
            self.add_worker()
