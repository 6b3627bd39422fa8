"""Jobs on a Dask cluster. This is the only module that needs Dask, and is imported on demand.

Each large array goes to the workers once, as a worker plugin: unlike scattered data, that is
never dropped to save memory, and also reaches a worker that joins or restarts later.
"""

from __future__ import annotations

import hashlib
import io
import pickle  # only for what this run sends to the user's own workers  # nosec B403
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import distributed
import numpy as np

from .base.arrays import Array
from .base.messages import InputError
from .geometry.space import Places, Space
from .run.running import POLL_SECONDS, current

_LEAST_SHARED = 256  # entries; a smaller array travels with each job
_CONNECT_SECONDS = 3
_LOST = OSError, CancelledError, distributed.KilledWorker


@contextmanager
def connected(address: str) -> Iterator[distributed.Client]:
    _check_scheme(address)
    # In two steps, to close one that fails: left half made, it can hang the next connection.
    client = distributed.Client.__new__(distributed.Client)
    try:
        client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:  # what else may answer there is not known
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
        raise InputError(
            f"No Dask scheduler answered at “{address}”. Give an address such as "
            "tcp://host:8786 and check that the scheduler runs, or leave it empty to work here."
        ) from None
    with client:
        yield client


def _check_scheme(address: str) -> None:
    scheme = address.rpartition("://")[0]
    if scheme in ("http", "https"):
        raise InputError(
            f"“{address}” is a web page, such as Dask's dashboard. Give the scheduler's own "
            "address, such as tcp://host:8786."
        )
    if scheme == "tls" and not distributed.Security().tls_ca_file:
        raise InputError(
            f"“{address}” needs certificates. Name them under distributed.comm.tls in Dask's "
            "configuration file, and restart QGIS."
        )


class Cluster:
    """A client's workers, for the length of one call."""

    def __init__(self, client: distributed.Client) -> None:
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a dask.distributed.Client, or None; got {client!r}.")
        self._client = client
        self._name = f"gwr-{uuid.uuid4().hex}"
        self._plugins: set[str] = set()
        self.threads = 0

    @contextmanager
    def in_use(self) -> Iterator[Cluster]:
        try:
            self._check_workers()
            self._register(self._name, _Session())
            yield self
        except _LOST as error:
            raise InputError(
                f"The Dask cluster stopped working ({type(error).__name__}: {error}). Check that "
                "the scheduler runs and the workers have enough memory, or work without it."
            ) from error
        finally:
            for name in self._plugins:
                with suppress(*_LOST, KeyError, ValueError, AttributeError):
                    self._client.unregister_worker_plugin(name)

    def _check_workers(self) -> None:
        if self._client.status != "running":
            raise InputError("The Dask client is closed. Connect a new one, or leave it out.")
        self.threads = sum(self._client.nthreads().values())
        if not self.threads:
            raise InputError("The Dask cluster has no workers. Start some, or work without it.")
        # Other code there would give other numbers in silence.
        fingerprints = self._client.run(_fingerprint, on_error="return")
        odd = [worker for worker, theirs in fingerprints.items() if theirs != _fingerprint()]
        if odd:
            raise InputError(
                f"The Dask worker {odd[0]} lacks this version of GWR Toolbox. Install it on every "
                "worker and on the scheduler, with pip."
            )

    def _register(self, name: str, plugin: distributed.WorkerPlugin) -> None:
        self._plugins.add(name)
        self._client.register_plugin(plugin, name=name)

    def _send(self, array: Array) -> str:
        digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
        name = f"{self._name}-{digest.hexdigest()}"
        if name not in self._plugins:
            self._register(name, _SharedArray(array))
        return name

    def map(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each job's index and result, as they come in."""
        file = io.BytesIO()
        _Packer(file, self._send).dump(work)
        packed = file.getvalue()
        pending = {
            self._client.submit(_run_job, self._name, packed, job, pure=False): index
            for index, job in enumerate(jobs)
        }
        try:
            while pending:
                with suppress(distributed.TimeoutError), self._client.as_current():
                    distributed.wait(list(pending), POLL_SECONDS, "FIRST_COMPLETED")
                done = [future for future in pending if future.done()]
                for future, result in zip(done, self._client.gather(done)):
                    yield pending.pop(future), result
                current().advance(len(done) / len(jobs))
        finally:
            with suppress(*_LOST, AttributeError):
                self._client.cancel(list(pending))


def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256("".join(p.read_text("utf-8") for p in sources).encode()).hexdigest()


class _SharedArray(distributed.WorkerPlugin):
    """An array on a worker, with the search tree last built from it."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self._places: Places | None = None

    def places(self, space: Space) -> Places:
        places = self._places
        if places is None or places.space != space:
            places = self._places = Places(space, self.array)
        return places


class _Session(distributed.WorkerPlugin):
    """The work that a worker last unpacked, since its next job most likely has the same."""

    latest: tuple[bytes, Any] = b"", None


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, send: Callable[[Array], str]) -> None:
        super().__init__(file)
        self._send = send

    def persistent_id(self, value: object) -> tuple[str, Space | None] | None:
        if isinstance(value, Places):
            return self._send(value.coords), value.space
        if isinstance(value, np.ndarray) and value.size >= _LEAST_SHARED:
            return self._send(value), None
        return None


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes) -> None:
        super().__init__(io.BytesIO(packed))
        self._places: dict[tuple[str, Space], Places] = {}

    def persistent_load(self, reference: tuple[str, Space | None]) -> Array | Places:
        name, space = reference
        shared: _SharedArray = distributed.get_worker().plugins[name]
        if space is None:
            return shared.array
        return self._places.setdefault((name, space), shared.places(space))


def _run_job(session_name: str, packed: bytes, job: object) -> object:
    session = distributed.get_worker().plugins[session_name]
    last_packed, work = session.latest
    if packed != last_packed:
        work = _Unpacker(packed).load()
        session.latest = packed, work
    return work(job)
