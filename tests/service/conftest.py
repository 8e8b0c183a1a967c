from contextlib import closing

import pytest
import redis

from rareq.worker.redis_store import RedisStore
from rareq.worker.sqlite_store import SqliteStore
from tests.service.deployment import Deployment

KEYS = [f"key-{number}" for number in range(400)]
STORES = ["sqlite", "redis"]
_unused_keys = iter(KEYS)


@pytest.fixture(scope="session")
def _keyed_servers(tmp_path_factory):
    """Starts the server of a store when a test first asks for it."""
    servers = {}

    def server(store):
        if store not in servers:
            servers[store] = Deployment(tmp_path_factory.mktemp(store))
            servers[store].start(store, slots=1, keys=",".join(KEYS))
        return servers[store]

    yield server
    for each in servers.values():
        each.close()


def _as_new_user(server):
    server.key = next(_unused_keys)
    server.http.headers["Authorization"] = f"Bearer {server.key}"
    yield server
    for status in ("queued", "running"):
        for job in server.http.get("/v1/jobs", params={"status": status}).json()["jobs"]:
            server.http.delete(f"/v1/jobs/{job['id']}")


@pytest.fixture(params=STORES)
def server(request, _keyed_servers):
    """A running service on each store, and a key that has no jobs yet."""
    yield from _as_new_user(_keyed_servers(request.param))


@pytest.fixture
def embedded(_keyed_servers):
    """As `server`, for what does not depend on the store."""
    yield from _as_new_user(_keyed_servers("sqlite"))


@pytest.fixture
def other_key():
    return next(_unused_keys)


@pytest.fixture
def deployment(tmp_path):
    with Deployment(tmp_path) as fresh:
        yield fresh


@pytest.fixture(scope="session")
def _idle_redis(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("idle")) as deployment:
        deployment.start_redis("--appendonly", "no")
        yield deployment.redis_url


@pytest.fixture
def empty_redis(_idle_redis):
    """The URL of a Redis that no worker reads."""
    with redis.Redis.from_url(_idle_redis) as client:
        client.config_set("maxmemory", 0, "maxmemory-policy", "noeviction")
        client.flushall()
    return _idle_redis


@pytest.fixture(params=STORES)
def store(request, tmp_path):
    """An empty store that no worker reads."""
    if request.param == "sqlite":
        opened = SqliteStore(tmp_path)
    else:
        opened = RedisStore(request.getfixturevalue("empty_redis"), timeout=30)
    with closing(opened):
        yield opened
