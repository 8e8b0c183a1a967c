"""docker-compose.yml, as far as it can be tried without a Docker engine."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import rareq
from rareq.api.settings import Limits
from tests.service.deployment import PATIENCE, RAREQ, environment, eventually
from tests.service.jobs import digits, local, small

ROOT = Path(__file__).parents[2]
KEY = "compose-key"


@pytest.fixture(scope="module")
def services():
    """As Compose itself reads and validates the file."""
    resolved = subprocess.run(
        ["docker-compose", "--file", ROOT / "docker-compose.yml", "config"],
        capture_output=True,
        check=True,
        env=environment({"RAREQ_API_KEYS": KEY, "RAREQ_MAX_LEVEL": "9"}),
    )
    return YAML(typ="safe").load(resolved.stdout)["services"]


def test_only_the_api_is_published_and_nothing_runs_as_root(services):
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert services["redis"]["user"] == "redis"
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()


def test_every_setting_is_passed_on(services):
    names = [each.name for each in dataclasses.fields(Limits)] + ["allow_origin", "root_path"]
    assert {f"RAREQ_{name.upper()}" for name in names} <= set(services["api"]["environment"])


def test_its_commands_make_a_healthy_service(services, deployment):
    def here(command):
        """The same command, with this test's loopback ports in place of the containers' own."""
        program, *arguments = command
        for theirs, ours in (
            ("0.0.0.0", "127.0.0.1"),
            ("8000", str(deployment.port)),
            ("redis://redis:6379/0", deployment.redis_url),
        ):
            arguments = [argument.replace(theirs, ours) for argument in arguments]
        port = str(deployment.redis_port)
        start = {
            "rareq": RAREQ,
            "python": [sys.executable],
            "redis-server": [program, "--bind", "127.0.0.1", "--port", port],
            "redis-cli": [program, "-p", port],
        }
        return [*start[program], *arguments]

    def is_healthy(name):
        check = here(services[name]["healthcheck"]["test"][1:])
        return subprocess.run(check, capture_output=True, timeout=PATIENCE).returncode == 0

    def launch(name):
        return deployment.launch(here(services[name]["command"]), services[name].get("environment"))

    assert not is_healthy("redis")
    assert not is_healthy("api")
    deployment.redis = launch("redis")
    eventually(lambda: is_healthy("redis"))
    assert not is_healthy("worker")
    deployment.api = launch("api")
    launch("worker")
    deployment.await_health(workers=1)
    assert is_healthy("api")
    assert is_healthy("worker")
    with rareq.Client(deployment.url, api_key=KEY) as client:
        assert digits(client.run(small())) == local(small())
        with pytest.raises(rareq.InvalidJob, match="at most 9"):
            client.run(small(10))
        deployment.redis.kill()
        deployment.redis.start()
        assert [job.status for job in client.list()] == ["succeeded"]
