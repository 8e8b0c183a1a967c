"""The reference pages name everything that the code has."""

import re
from pathlib import Path
from typing import get_args

import pytest

import rareq
from rareq._cli import main
from rareq._engine import choice
from rareq._model import job, network, node, question, result

ROOT = Path(__file__).parents[2]
QUESTIONS = get_args(get_args(question.Question)[0])


def assert_named(page, names):
    text = (ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert set(names) - quoted == set()


def fields_of(*models):
    return [name for model in models for name in model.model_fields]


def test_job_fields_and_methods():
    models = job.Job, job.Stop, job.Axis, network.Network, node.Node, node.Slowdown
    parameters = (choice.parameters_of(name) for name in job.METHOD_NAMES)
    assert_named("job", [*fields_of(*models, *parameters), *job.METHOD_NAMES])


def test_questions():
    kinds = (get_args(model.model_fields["kind"].annotation)[0] for model in QUESTIONS)
    assert_named("questions", [*fields_of(*QUESTIONS), *kinds])


def test_result_fields():
    parts = result.Interval, result.Effort, result.Diagnostics, result.PathPiece, result.CurvePoint
    assert_named("result", fields_of(result.Result, *parts))


def test_warning_codes():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("python/rareq/**/*.py"))
    codes = re.findall(r'Notice\(\s*code="(\w+)"', source)
    assert "no_hits" in codes
    assert_named("warnings", codes)


def test_public_names():
    assert_named(
        "python", [*rareq.__all__, *(name for name in vars(rareq.Network) if name[0] != "_")]
    )


def test_commands(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"^    (\w+)", capsys.readouterr().out, re.MULTILINE)
    assert "run" in commands
    assert_named("shell", commands)


def test_every_example_is_used_by_a_page():
    pages = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/**/*.md"))
    assert [path for path in ROOT.glob("examples/*") if f"examples/{path.name}" not in pages] == []
