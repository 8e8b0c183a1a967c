"""Celery carries one message, "a task is waiting", to a worker with a free slot.

Which task, and whether it has been done, is in the store. A message may therefore be lost,
repeated or late; Celery's acknowledgements, retries and results are not relied on.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from celery import Celery, signals
from kombu.transport import redis as kombu_redis

from rareq._facade import __version__
from rareq.worker.redis_address import RedisAddress
from rareq.worker.redis_store import RedisStore
from rareq.worker.runner import Runner
from rareq.worker.scheduler import Scheduler
from rareq.worker.store import StoreUnavailable, UnknownFormat

_log = logging.getLogger(__name__)

# Each version has its own, as it has its own line of jobs.
QUEUE = f"rareq-{__version__}"
TASK = "rareq.work"
_NAME_IN_LOGS = "redis://the-store"
# A longer queue means that every slot is busy, and a busy slot looks for more by itself.
_MOST_MESSAGES = 8
# The API must answer 503 within two seconds; a worker can wait out a slow disk.
API_TIMEOUT, _WORKER_TIMEOUT = 1.0, 5.0


def _transport(address: RedisAddress) -> type:
    """Kombu reads a URL differently from redis-py, and verifies no certificate by default. So
    it gets no URL to read, and its connections are made with the store's own arguments."""

    class Channel(kombu_redis.Channel):
        connection_class = address.connection_class

        def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
            own = super()._connparams(asynchronous)  # type: ignore[no-untyped-call]
            return {**own, **address.options}

    return type("Transport", (kombu_redis.Transport,), {"Channel": Channel})


def create_app(url: str) -> Celery:
    app = Celery("rareq", set_as_current=False)
    app.conf.update(
        broker_transport=_transport(RedisAddress.of(url)),
        # These two take precedence over a CELERY_BROKER_URL that is meant for another program.
        broker_read_url=_NAME_IN_LOGS,
        broker_write_url=_NAME_IN_LOGS,
        broker_transport_options={"socket_timeout": _WORKER_TIMEOUT, "socket_connect_timeout": 2},
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # Together, these keep a busy worker from taking a message that an idle one could use.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    return app


class _Notifier:
    """Publishes from a thread of its own, so that nobody waits for the broker."""

    def __init__(self, app: Celery, store: RedisStore) -> None:
        self._app, self._store = app, store
        self._notices = threading.Semaphore(0)
        self._closed = False
        threading.Thread(target=self._publish, daemon=True).start()

    def notify(self) -> None:
        self._notices.release()

    def close(self) -> None:
        self._closed = True
        self._notices.release()

    def _publish(self) -> None:
        while self._notices.acquire() and not self._closed:
            try:
                if self._store.length(QUEUE) < _MOST_MESSAGES:
                    self._app.send_task(TASK, ignore_result=True)
            except Exception as error:  # each worker's watchdog notifies again
                _log.debug("message not sent", extra={"cause": str(error)})


@contextmanager
def distributed(url: str, timeout: float) -> Iterator[Scheduler]:
    """A scheduler whose jobs the Celery workers on this Redis work on."""
    with (
        closing(RedisStore(url, timeout)) as store,
        closing(_Notifier(create_app(url), store)) as notifier,
    ):
        try:
            store.check()
            for concern in store.concerns():
                _log.warning(concern.message, extra={"code": concern.code})
        except UnknownFormat:
            raise
        except StoreUnavailable as error:
            _log.warning("store is unavailable", extra={"cause": str(error)})
        yield Scheduler(store, notifier.notify)


def run_worker(url: str, slots: int) -> int:
    """Work until told to stop; the exit code."""
    with distributed(url, _WORKER_TIMEOUT) as scheduler:
        app, runner = create_app(url), Runner(scheduler, slots)

        def work() -> None:
            runner.work()

        def wind_down(**_: Any) -> None:
            runner.stopping.set()

        app.task(name=TASK, shared=False)(work)
        signals.worker_shutting_down.connect(wind_down)
        # With a receiver here, Celery leaves the logs as they are.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        # The threads only wait: each slot computes in a process of its own.
        worker = app.Worker(
            pool_cls="threads",
            concurrency=slots,
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        runner.start()
        _log.info("worker started", extra={"slots": slots})
        try:
            worker.start()
        finally:
            runner.stop()
        return int(worker.exitcode or 0)
