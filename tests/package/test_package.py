"""The package as users get it, and its stubs as type checkers see them."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import rareq

ROOT = Path(__file__).parents[2]
TOOLS = sysconfig.get_path("scripts")
# The dependencies come from this environment, so that the test needs no registry.
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check", "-q"]


def call(*command, cwd, **variables):
    path = os.pathsep.join([TOOLS, os.environ["PATH"]])
    done = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | {"PATH": path} | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snapshot(repository):
    """A git repository of the working tree, so that uncommitted changes are tested too."""
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(None, listed.split("\0")):
        if os.path.lexists(ROOT / name):
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name, follow_symlinks=False)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (
        ["init"],
        ["add", "--all"],
        [*author, "commit", "--no-gpg-sign", "-nm", "test"],
    ):
        call("git", *command, cwd=repository)


def seeded_target():
    """A target folder for Cargo that begins as a copy of the checkout's own, so that the macros
    and build scripts of the dependencies are not compiled again. In the very same folder, the
    unoptimised extension would replace the checkout's."""
    built, own = ROOT / "rust/target/release", ROOT / "rust/target/package/release"
    if built.exists() and not own.exists():
        shutil.copytree(
            built, own, ignore=shutil.ignore_patterns("*rareq*", "_core.*", "lib_core.*")
        )
    return own.parent


def test_a_wheel_built_from_a_git_url_runs_outside_the_checkout(tmp_path):
    """pip installs from a git URL by building this very wheel, so one build tests both ways."""
    snapshot(tmp_path / "source")
    pip = [sys.executable, "-m", "pip"]
    build = {
        "CARGO_TARGET_DIR": str(seeded_target()),
        # What the package holds does not depend on the optimiser, which takes most of the time.
        # Any other change of the profile, such as of LTO, would compile the macros again.
        "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
    }
    call(*pip, "wheel", *OFFLINE, f"git+{(tmp_path / 'source').as_uri()}", cwd=tmp_path, **build)
    (wheel,) = tmp_path.glob("rareq-*.whl")

    sources = call("git", "ls-files", "python/rareq", "api", "worker", cwd=tmp_path / "source")
    expected = {f"rareq/{name.removeprefix('python/rareq/')}" for name in sources.splitlines()}
    with zipfile.ZipFile(wheel) as archive:
        assert expected - set(archive.namelist()) == {"rareq/api", "rareq/worker"}, "the two links"

    site = tmp_path / "site"
    call(*pip, "install", *OFFLINE, "--no-compile", "--target", site, wheel, cwd=tmp_path)
    outside = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    probe = "import rareq.api.app as app, rareq._core as core; print(app.__file__, core.__file__)"
    assert call(sys.executable, "-c", probe, **outside).count(str(site)) == 2
    answer = json.loads(
        call(site / "bin/rareq", "run", ROOT / "examples/slowdown.json", "--json", **outside)
    )
    assert answer["reliable"]
    assert answer["estimate"] == pytest.approx(3.547e-32, rel=0.05)


def test_the_stubs_match_the_extension(tmp_path):
    stubs = tmp_path / "stubs/rareq"
    shutil.copytree(ROOT / "python/rareq/_core", stubs / "_core")
    (stubs / "__init__.pyi").touch()
    # PyO3 gives each module an `__all__`, which the stubs have no use for.
    (tmp_path / "allowed").write_text(r"rareq\._core(\.\w+)?\.__all__")
    stubtest = [sys.executable, "-m", "mypy.stubtest", "--allowlist", "allowed"]
    call(*stubtest, "rareq._core", cwd=tmp_path, MYPYPATH=str(stubs.parent))


def test_every_public_name_loads():
    assert all(getattr(rareq, name) for name in rareq.__all__)
    assert set(rareq.__all__) <= set(dir(rareq))
    with pytest.raises(AttributeError, match="nothing"):
        _ = rareq.nothing
