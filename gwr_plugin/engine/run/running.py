"""The run under way: its threads, cluster, log, progress and cancelling.

A public function opens a run with `running`. The statistics below it know nothing of progress:
each pass over the data moves the bar by itself, within the `stage` that a driver has set.
"""

from __future__ import annotations

import functools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from ..base import blas
from ..base.messages import Cancelled, InputError
from .progress import Forecast, Log, Progress, ProgressBar, forecast_for, sharing

_Result = TypeVar("_Result")
_Job = TypeVar("_Job")

POLL_SECONDS = 0.1
_MOST_DEFAULT_THREADS = 8  # beyond this the threads mostly wait for the interpreter lock
_EXPECTED_SHARE = 0.85  # of a stage's bar; the rest is for passes beyond those expected

_current: ContextVar[Run | None] = ContextVar("run", default=None)


class Workers(Protocol):
    threads: int

    def map(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]: ...


@dataclass
class Run:
    threads: int = 1
    log: Log | None = None
    cluster: Workers | None = None
    stage: _Stage = field(default_factory=lambda: _Stage(ProgressBar(), 1))
    owner: int = field(default_factory=threading.get_ident)  # only this thread reports
    stop: threading.Event = field(default_factory=threading.Event)
    reported_at: float = 0.0
    forecast: Forecast = field(default_factory=lambda: Forecast(None))
    advice: str = ""  # on how to shorten it; if there is any, it is forecast as one step
    caches: dict[type, Any] = field(default_factory=dict)  # caches that end with the run

    def advance(self, passes: float) -> None:
        self.stage.passes += passes
        self.reported_at = time.monotonic()
        with _as_current(None), sharing(None):  # the callbacks may use the engine themselves
            self.stage.bar.report(self.stage.fraction)
            self.forecast.watch(self.stage.bar.done)


@dataclass
class _Stage:
    bar: ProgressBar
    expected_passes: float
    passes: float = 0.0

    @property
    def fraction(self) -> float:
        ratio = self.passes / self.expected_passes
        return _EXPECTED_SHARE * ratio if ratio <= 1 else 1 - (1 - _EXPECTED_SHARE) / ratio


@contextmanager
def running(
    threads: int | None,
    progress: Progress | None,
    log: Log | None = None,
    passes: float = 1,
    advice: str = "",
) -> Iterator[None]:
    """Open a run of about so many passes. Without a callback, join the one under way, if any."""
    if progress is None and _current.get() is not None:
        with stage(1, passes):
            yield
        return
    bar = ProgressBar(progress)
    forecast = forecast_for(log)
    forecast.restart(0.0, 0.0, advice)
    run = Run(checked_threads(threads), log, stage=_Stage(bar, passes))
    run.forecast, run.advice = forecast, advice
    with _as_current(run), blas.held_for_a_run():
        yield
    bar.report(1)
    forecast.watch(1)


def current() -> Run:
    return _current.get() or Run()


def checked_threads(threads: int | None) -> int:
    if threads is not None and (threads < 1 or threads != int(threads)):
        raise InputError(f"threads must be a whole number from 1 up, or None; got {threads}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(threads or min(cores or 1, _MOST_DEFAULT_THREADS))


@contextmanager
def on_workers(cluster: Workers | None) -> Iterator[None]:
    run = current()
    before, run.cluster = run.cluster, cluster
    try:
        yield
    finally:
        run.cluster = before


def expect(core_seconds: float, advice: str) -> None:
    """What is left of the run is about so much work, of which the `advice` can spare some."""
    run = current()
    if not run.advice:
        run.forecast.restart(run.stage.bar.done, core_seconds / run.threads, advice)
    check_work(core_seconds)


def check_work(core_seconds: float) -> None:
    """Refuse what is hopeless. A cluster may take on as much more as it has threads."""
    run = current()
    run.forecast.check(core_seconds, run.cluster.threads if run.cluster else 1)


@contextmanager
def stage(share: float, passes: float) -> Iterator[None]:
    """Give about so many passes over the data a `share` of what is left of the present stage."""
    run = current()
    outer = run.stage
    remaining = outer.bar.part(outer.fraction, 1)
    run.stage = _Stage(remaining.part(0, share), passes)
    try:
        yield
    finally:
        run.stage = _Stage(remaining.part(share, 1), outer.expected_passes)
    run.advance(0)


def in_stages(jobs: Sequence[_Job], passes: float) -> Iterator[_Job]:
    """The jobs, each in an equal stage of about so many passes."""
    for index, job in enumerate(jobs):
        with stage(1 / (len(jobs) - index), passes):
            yield job


def credit(passes: float) -> None:
    """Count part of a job as done, from any thread."""
    current().stage.passes += passes
    check_cancelled()


def check_cancelled() -> None:
    """A safe place to stop, for use inside a job."""
    run = current()
    if run.stop.is_set():
        raise Cancelled
    if time.monotonic() - run.reported_at > POLL_SECONDS and threading.get_ident() == run.owner:
        run.advance(0)


def map_jobs(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], passes: float = 1
) -> Iterator[tuple[int, _Result]]:
    """Each job's index and result: from the cluster in any order, or else one by one."""
    cluster = current().cluster
    if cluster is not None:
        return cluster.map(work, jobs)
    return enumerate(map(work, in_stages(jobs, passes)))


def run_pass(
    work: Callable[[_Job], object], jobs: Sequence[_Job], size: float = 1, threaded: bool = True
) -> None:
    """Do independent jobs, which together count for so many passes, beside any `credit`."""
    run = current()
    _keep_scratch_memory()
    with blas.single_threaded():
        if threaded and run.threads > 1 and len(jobs) > 1:
            _run_threaded(run, work, jobs, size / len(jobs))
            return
        for job in jobs:
            work(job)
            run.advance(size / len(jobs))


def _run_threaded(
    run: Run, work: Callable[[_Job], object], jobs: Sequence[_Job], size: float
) -> None:
    pool = futures.ThreadPoolExecutor(run.threads)
    try:
        pending = {pool.submit(copy_context().run, work, job) for job in jobs}
        while pending:
            done, pending = futures.wait(pending, POLL_SECONDS, futures.FIRST_EXCEPTION)
            for future in done:
                future.result()
            run.advance(size * len(done))
    finally:
        run.stop.set()  # after a failure, the jobs under way give up at their next check
        pool.shutdown(cancel_futures=True)
        run.stop.clear()


@contextmanager
def _as_current(run: Run | None) -> Iterator[None]:
    token = _current.set(run)
    try:
        yield
    finally:
        _current.reset(token)


@functools.cache
def _keep_scratch_memory() -> None:
    """Once it has freed a block this large, glibc stops returning smaller ones to the system.

    Otherwise every tile's arrays come as fresh pages, and a fifth of the time goes on those.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
