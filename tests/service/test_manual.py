"""The manual's examples that need a server, and the limits that it states."""

import dataclasses
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from rareq.api.settings import Limits
from tests.service.deployment import PATIENCE, RAREQ, environment

DOCS = Path(__file__).parents[2] / "docs"
ADDRESS = "http://127.0.0.1:8000"


@pytest.mark.parametrize("page", ["how-to/use-a-server.md", "reference/http.md"])
def test_the_examples_run(embedded, tmp_path, page):
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)
    calls = [(language, code) for language, code in blocks if ADDRESS in code]
    assert calls
    for language, code in calls:
        code = code.replace(ADDRESS, embedded.url)
        shell = ["sh", "-ec", f'rareq() {{ {shlex.join(RAREQ)} "$@"; }}\n{code}']
        ended = subprocess.run(
            shell if language == "sh" else [sys.executable, "-c", code],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=environment({"RAREQ_API_KEY": embedded.key}),
            timeout=PATIENCE,
        )
        assert ended.returncode == 0, ended.stderr


def test_the_stated_limits_are_the_defaults():
    rows = re.findall(
        r"^\| `--([a-z-]+)`[^|]*\| (\d+) \|", (DOCS / "operations.md").read_text(), re.M
    )
    stated = {name.replace("-", "_"): int(value) for name, value in rows}
    assert stated == dataclasses.asdict(Limits())
