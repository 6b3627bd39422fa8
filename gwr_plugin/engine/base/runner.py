"""Where jobs run, and their progress, log and cancelling."""

from __future__ import annotations

import copy
import functools
import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any, Callable, Protocol, TypeVar

import numpy as np

from . import blas
from .messages import Cancelled, InputError

Progress = Callable[[float], object]
Log = Callable[[str], object]
_Result = TypeVar("_Result")
_Job = TypeVar("_Job")
_POLL_SECONDS = 0.1
_MOST_DEFAULT_THREADS = 8  # beyond this the threads mostly wait for the interpreter lock


def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_THREADS)


class Workers(Protocol):
    threads: int

    def map(
        self, work: Callable[[Any, Runner], Any], jobs: Sequence[Any], runner: Runner
    ) -> Iterator[tuple[int, Any]]: ...


@functools.cache
def _keep_scratch_memory() -> None:
    """Once it has freed a block this large, glibc stops returning smaller ones to the system.

    Otherwise every tile's arrays come as fresh pages, and a fifth of the time goes on those.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@dataclass
class _Shared:
    done: float = 0.0
    told_at: float = 0.0
    stop: threading.Event = field(default_factory=threading.Event)


class Runner:
    """Runs independent jobs, and owns one stretch of the progress bar.

    `progress` gets a fraction that never falls, always on the thread that made the runner.
    It cancels by returning True or by raising.
    """

    def __init__(
        self, threads: int | None = None, progress: Progress | None = None, log: Log | None = None
    ) -> None:
        if threads is not None and (threads < 1 or threads != int(threads)):
            raise InputError(f"threads must be a whole number from 1 up, or None; got {threads}.")
        self.threads = int(threads or _default_threads())
        self._progress, self.log = progress, log
        self.cluster: Workers | None = None
        self._owner = threading.get_ident()
        self._shared = _Shared()
        self._start, self._span = 0.0, 1.0

    def part(self, start: float, end: float) -> Runner:
        """A runner for the given share of this one's stretch."""
        part = copy.copy(self)
        part._start, part._span = self._start + start * self._span, (end - start) * self._span
        return part

    def alone(self) -> Runner:
        """The same stretch, for work in steps so short that threads would wait for each other."""
        alone = copy.copy(self)
        alone.threads = 1
        return alone

    def here(self) -> Runner:
        """The same stretch, without the cluster."""
        here = copy.copy(self)
        here.cluster = None
        return here

    def step(self, index: int, count: int) -> Runner:
        return self.part(index / count, (index + 1) / count)

    def open_step(self, index: int, expected: float) -> Runner:
        """A step of a loop whose length is not known: each takes a share of what is left."""
        left = 1 - 1 / expected
        return self.part(1 - left**index, 1 - left ** (index + 1))

    def report(self, fraction: float) -> None:
        shared = self._shared
        shared.done = min(1.0, max(shared.done, self._start + fraction * self._span))
        shared.told_at = time.monotonic()
        answer = self._progress(shared.done) if self._progress else None
        if answer:
            raise Cancelled

    def check(self) -> None:
        """A safe place to stop, for use inside a job."""
        if self._shared.stop.is_set():
            raise Cancelled
        overdue = time.monotonic() - self._shared.told_at > _POLL_SECONDS
        if overdue and threading.get_ident() == self._owner:
            self.report(0)

    def map(
        self, work: Callable[[_Job, Runner], _Result], jobs: Sequence[_Job]
    ) -> Iterator[tuple[int, _Result]]:
        """Each job's index and result, from the cluster in any order, or else one by one."""
        if self.cluster is not None:
            return self.cluster.map(work, jobs, self)
        return ((index, work(job, self.step(index, len(jobs)))) for index, job in enumerate(jobs))

    def run(self, work: Callable[[_Job], object], jobs: Sequence[_Job]) -> None:
        _keep_scratch_memory()
        with blas.single_threaded():
            if self.threads == 1 or len(jobs) == 1:
                for index, job in enumerate(jobs):
                    work(job)
                    self.report((index + 1) / len(jobs))
            else:
                self._run_threaded(work, jobs)

    def _run_threaded(self, work: Callable[[_Job], object], jobs: Sequence[_Job]) -> None:
        with futures.ThreadPoolExecutor(self.threads) as pool:
            pending = {pool.submit(work, job) for job in jobs}
            try:
                while pending:
                    done, pending = futures.wait(pending, _POLL_SECONDS, futures.FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    self.report(1 - len(pending) / len(jobs))
            except BaseException:
                self._shared.stop.set()
                for future in pending:
                    future.cancel()
                raise
