"""One Redis URL means the same to the store and to the broker."""

import subprocess
from contextlib import closing

import pytest
import redis

import rareq
from rareq.worker.celery_app import QUEUE, TASK, create_app
from rareq.worker.redis_address import RedisAddress
from rareq.worker.redis_store import RedisStore
from rareq.worker.store import StoreUnavailable
from tests.service.deployment import PATIENCE, Deployment, reserve_port
from tests.service.jobs import digits, endless, local, small


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A Redis with passwords, a user who may use no channel, and a port for TLS."""
    directory = tmp_path_factory.mktemp("guarded")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    make += " -keyout key.pem -out ca.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(make.split(), cwd=directory, check=True, capture_output=True)
    with Deployment(directory) as deployment, reserve_port() as holder:
        tls_port = holder.getsockname()[1]
        deployment.start_redis(
            *f"--tls-port {tls_port} --tls-cert-file ca.pem --tls-key-file key.pem".split(),
            *["--tls-auth-clients", "no", "--requirepass", "a;b"],
            *["--user", "mute", "on", ">c;d", "~*", "+@all", "resetchannels"],
        )
        places = {"plain": f"127.0.0.1:{deployment.redis_port}", "port": tls_port}
        deployment.places = places | {"tls": f"127.0.0.1:{tls_port}", "ca": directory / "ca.pem"}
        yield deployment


@pytest.mark.parametrize(
    ("url", "db"),
    [
        ("redis://:a;b@{plain}", 0),
        ("redis://:a%3Bb@{plain}/2", 2),
        ("redis://{plain}?password=a;b&db=3", 3),
        ("redis://mute:c;d@{plain}/1?protocol=2&socket_timeout=0.1&client_name=x", 1),
        ("rediss://:a;b@{tls}/4?ssl_ca_certs={ca}", 4),
        ("rediss://:a;b@{tls}/5?ssl_ca_certs={ca}&ssl_cert_reqs=CERT_REQUIRED", 5),
        ("rediss://:a;b@{tls}/6?ssl_cert_reqs=none", 6),
    ],
)
def test_both_reach_the_same_database(guarded, url, db):
    url = url.format(**guarded.places)
    with closing(RedisStore(url, PATIENCE)) as store, create_app(url) as celery:
        store.check()
        celery.send_task(TASK)
        codes = [concern.code for concern in store.concerns()]
        assert codes == ["store_unverified"] * url.endswith("none")
    with redis.Redis("127.0.0.1", guarded.redis_port, db, "a;b") as client:
        assert (client.get("rareq:format"), client.llen(QUEUE)) == (b"1", 1)


@pytest.mark.parametrize(
    "url",
    [
        "rediss://:a;b@{tls}",
        "rediss://:a;b@{tls}?ssl_cert_reqs=CERT_REQUIRED",
        "rediss://:a;b@localhost:{port}?ssl_ca_certs={ca}",
    ],
)
def test_neither_talks_to_a_server_that_it_cannot_verify(guarded, url):
    url = url.format(**guarded.places)
    with closing(RedisStore(url, PATIENCE)) as store, create_app(url) as celery:
        with pytest.raises(StoreUnavailable, match="CERTIFICATE_VERIFY_FAILED"):
            store.check()
        with pytest.raises(Exception, match="CERTIFICATE_VERIFY_FAILED"):
            celery.connection_for_read().ensure_connection(max_retries=0)


def test_a_whole_service_over_tls_as_a_user_without_channels(guarded):
    url = "rediss://mute:c;d@{tls}?db=7&protocol=2&ssl_ca_certs={ca}"
    guarded.redis_url = url.format(**guarded.places)
    guarded.start("redis", slots=1)
    assert digits(guarded.submit(small(), PATIENCE)["result"]) == local(small())
    job = guarded.submit(endless())
    assert guarded.http.post(f"/v1/jobs/{job['id']}/cancel").json()["status"] == "cancelled"
    logs = str([guarded.api.events(), guarded.workers[0].events()])
    assert "without a message" not in logs
    assert "c;d" not in logs


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis://:secret@host/three", "redis://"),
        ("redis://:secret/@host", "%2F"),
        ("redis://:secret@host?db=x", "its db"),
        ("redis://:secret@host?pasword=secret", "unknown option"),
        ("redis://:secret@host?ssl_cert_reqs=required", "needs rediss://"),
        ("rediss://:secret@host?ssl_cert_reqs=maybe", "required, optional or none"),
        ("redis://:secret@host?protocol=4", "2 or 3"),
    ],
)
def test_a_bad_address_is_refused_without_its_password(url, cause):
    with pytest.raises(rareq.InvalidJob, match=cause) as refusal:
        RedisAddress.of(url)
    assert "secret" not in str(refusal.value)
