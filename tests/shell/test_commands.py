"""The commands, called in this process."""

import io
import json
import sys
from typing import get_args

import pytest

import rareq
from rareq._cli import files, main
from rareq._formats.documents import parse_document
from rareq._model.question import Question
from rareq._plots.subjects import Kind

TABLE = (
    'name,service_rate,arrival_rate,"né\x7f ""#1"": [x]"\nin,3,1,0.5\n"né\x7f ""#1"": [x]",1,,\n'
)
JOB = """network:
  nodes: [{name: q, arrival_rate: 1, service_rate: 2}]
question:
  {kind: tail, nodes: [q], level: 10}
"""


@pytest.fixture
def shell(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(command, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return main(command.split()), *capsys.readouterr()

    return call


def test_run_prints_text_json_or_csv(shell):
    code, text, complaint = shell("run - --threads 1", JOB)
    assert (code, complaint) == (0, "")
    assert text.startswith("Share of time at or above the level: 0.0009765625\n")
    assert json.loads(shell("run - --json", JOB)[1])["estimate"] == pytest.approx(2**-10)
    assert shell("run - --csv", JOB)[1].startswith("outcome,estimate,")


@pytest.mark.parametrize(
    ("command", "text", "expected"),
    [
        ("run job.yaml", JOB.replace("10", "0"), "rareq: job.yaml: line 4: level must be"),
        ("run job.yaml", JOB.replace("rate: 1", "rate: 3"), "rareq: job.yaml: line "),
        ("run job.yaml --threads 0", JOB, "threads must be"),
        ("run job.yaml --server nowhere", JOB, "a server's address"),
        ("run absent.json", "", "rareq: cannot read absent.json: No such file"),
        ("run .", "", "cannot read ."),
        ("import job.yaml", JOB, "needs no import"),
        ("plot job.yaml -o plot.png --kind pat", JOB, 'did you mean "path"'),
    ],
)
def test_bad_input_exits_with_2(shell, tmp_path, command, text, expected):
    (tmp_path / "job.yaml").write_text(text)
    code, output, complaint = shell(command)
    assert (code, output) == (2, "")
    assert expected in complaint


def test_a_failure_exits_with_1(shell):
    code, _, complaint = shell("plot - -o absent/plot.png", JOB)
    assert (code, "absent/plot.png" in complaint) == (1, True)


def test_every_question_has_a_starter():
    models = get_args(get_args(Question)[0])
    kinds = [get_args(model.model_fields["kind"].annotation)[0] for model in models]
    assert list(files._QUESTIONS) == kinds


@pytest.mark.parametrize("kind", files._QUESTIONS)
def test_a_starter_runs(shell, kind):
    code, output, _ = shell("run - --json --threads 1", shell(f"new {kind}")[1])
    result = json.loads(output)
    assert (code, result["kind"], result["outcome"], result["reliable"]) == (0, kind, "value", True)


@pytest.mark.parametrize("syntax", ["json", "yaml", "toml"])
def test_a_starter_keeps_an_imported_network(shell, syntax):
    imported = json.loads(shell("import -", TABLE)[1])
    job = parse_document(shell(f"new tail --from - --format {syntax}", TABLE)[1]).data
    assert imported == {"network": job["network"]}
    assert job["question"]["nodes"] == ['né\x7f "#1": [x]'], "it asks about the busiest node"
    assert rareq.run(job, threads=1).estimate == pytest.approx(0.5**40)


def test_the_help_of_plot_names_every_kind(capsys):
    with pytest.raises(SystemExit):
        main(["plot", "--help"])
    named = capsys.readouterr().out.rpartition("--kind")[2]
    assert [kind for kind in get_args(Kind) if kind not in named] == []


def test_plot_takes_a_saved_result(shell, tmp_path):
    result = shell("run - --json", JOB + "sweep: [{path: [question, level], values: [5, 9]}]")[1]
    assert shell("plot - -o curve.png", result)[0] == 0
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_can_be_plotted_but_must_become_a_job_to_run(shell, tmp_path):
    (tmp_path / "net.CSV").write_text("name,service_rate,arrival_rate\nq,2,1\n")
    assert shell("plot net.CSV -o net.svg")[0] == 0
    assert "load 0.5" in (tmp_path / "net.svg").read_text(encoding="utf-8")
    code, _, complaint = shell("run net.CSV")
    assert code == 2
    assert "rareq new --from" in complaint
