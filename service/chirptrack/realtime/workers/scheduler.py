"""A connection to a Dask scheduler that never blocks its caller and mends itself."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import logging
import re
import socket
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.config.core import WorkerSettings

_log = logging.getLogger(__name__)

_ROSTER_INTERVAL_S = 0.25
_ANSWER_TIMEOUT_S = 10.0
_RETRY_S = 1.0
_CLOSE_S = 0.4


class Scheduler:
    """Dask's client on a thread of its own. `descriptor` becomes readable when a task ends or the roster changes."""

    def __init__(self, settings: "WorkerSettings") -> None:
        try:
            import dask.config
            import distributed
        except ImportError:
            raise InputError(
                "workers.scheduler needs Dask: run `pip install '.[cluster]'` in chirptrack's folder, or remove the key"
            ) from None
        # A large block is no mistake, and we report a lost scheduler or worker ourselves.
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
        self._address = settings.scheduler
        self._security = _security(settings)
        self._client_type = distributed.Client
        self._client: Any = None
        self._roster: frozenset[str] = frozenset()
        self._keys = zip(itertools.repeat(f"chirptrack-{uuid.uuid4().hex}"), itertools.count())
        self._bell, self._clapper = socket.socketpair()
        self._bell.setblocking(False)
        self._clapper.setblocking(False)
        self.descriptor = self._bell.fileno()
        self._loop = asyncio.new_event_loop()
        # Nobody reads the failure of a task that was given up, and asyncio would log it with a traceback.
        self._loop.set_exception_handler(lambda _, context: _log.debug("%s", context["message"]))
        self._keeper = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._run_loop, name="dask", daemon=True)
        self._thread.start()

    def roster(self) -> frozenset[str]:
        """The workers' addresses; none while the scheduler is away. This also clears `descriptor`."""
        with contextlib.suppress(BlockingIOError):
            self._bell.recv(65_536)
        return self._roster

    def run(self, address: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call a function on one worker."""
        answer = asyncio.run_coroutine_threadsafe(self._call(address, function, arguments), self._loop)
        answer.add_done_callback(self._ring)
        return answer

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._keeper.cancel)
        self._thread.join(_CLOSE_S)
        self._bell.close()
        self._clapper.close()

    def _ring(self, _: object = None) -> None:
        with contextlib.suppress(OSError):  # full, and so readable already, or closed
            self._clapper.send(b".")

    def _run_loop(self) -> None:
        asyncio.set_event_loop(self._loop)
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._keeper)
        tasks = asyncio.all_tasks(self._loop)
        for task in tasks:
            task.cancel()
        self._loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))

    async def _call(self, address: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if self._client is None:
            raise ConnectionError("the scheduler is away")
        task = self._client.submit(function, *arguments, key=next(self._keys), workers=[address])
        try:
            return await task
        except (asyncio.CancelledError, concurrent.futures.CancelledError):
            # Dask cancels tasks when it loses the scheduler, and to the caller that is a failure like any other.
            raise ConnectionError("the task was cancelled") from None
        finally:
            task.release()

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._follow_roster()
            except Exception as error:  # Dask's are many, and the remedy for all is a new connection
                cause = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error)) or "no answer"
                _log.warning("cannot reach the Dask scheduler at %s (%s); trying again", self._address, cause)
            await asyncio.sleep(_RETRY_S)

    async def _follow_roster(self) -> None:
        client = self._client_type(
            self._address, security=self._security, asynchronous=True, set_as_default=False, timeout=_RETRY_S * 3
        )
        try:
            self._client = await client
            _log.info("connected to the Dask scheduler at %s; waiting for its workers to warm up", self._address)
            while client.status == "running":
                async with asyncio.timeout(_ANSWER_TIMEOUT_S):
                    threads = await client.nthreads()
                for address in threads.keys() - self._roster:
                    if threads[address] > 1:
                        _log.warning("the Dask worker at %s will use one thread: start it with --nthreads 1", address)
                if threads.keys() != self._roster:
                    self._roster = frozenset(threads)
                    self._ring()
                await asyncio.sleep(_ROSTER_INTERVAL_S)
            raise ConnectionError("it closed the connection")
        finally:
            self._client, self._roster = None, frozenset()
            self._ring()
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), _CLOSE_S)


def _security(settings: "WorkerSettings") -> Any:
    """Dask's TLS settings, checked now so that a bad file is one line at the start."""
    from distributed import Security

    if settings.tls_ca_file is None:
        return None
    for key in ("tls_ca_file", "tls_cert_file", "tls_key_file"):
        if (path := getattr(settings, key)) is not None and not path.is_file():
            raise InputError(f'workers.{key} = "{path}": there is no such file; check the path')
    security = Security(
        require_encryption=True,
        tls_ca_file=str(settings.tls_ca_file),
        tls_client_cert=str(settings.tls_cert_file),
        tls_client_key=settings.tls_key_file and str(settings.tls_key_file),
    )
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"the workers.tls_ files are unusable ({error.strerror}): give PEM files, with the certificate's own key"
        ) from None
    return security
