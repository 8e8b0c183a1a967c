"""The OpenAPI document is true: schemathesis generates requests from it and checks the answers."""

import subprocess
import sys

from tests.service.deployment import PATIENCE

# Not `positive_data_acceptance`: no schema can say that a route must name a node of the network.
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
    "ignored_auth",
    "use_after_free",
]


def test_schemathesis_finds_nothing(deployment):
    deployment.start("sqlite", "--max-job-seconds", "0.2", slots=1, keys="k")
    options = "--phases examples,fuzzing --max-examples 15 --seed 1 --generation-database none"
    ended = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{deployment.url}/openapi.json"),
            *("--header", "Authorization: Bearer k", "--checks", ",".join(CHECKS)),
            *("--suppress-health-check", "all", *options.split()),
        ],
        capture_output=True,
        text=True,
        cwd=deployment.directory,
        timeout=5 * PATIENCE,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr


def test_the_examples_succeed(embedded):
    operation = embedded.http.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]
    for example in operation["requestBody"]["content"]["application/json"]["examples"].values():
        assert embedded.submit(example["value"], PATIENCE)["result"]["reliable"]
