"""Job files: the three formats agree, and every fault has its line."""

import pytest

import rareq
from rareq._formats.documents import parse_document, parse_json
from rareq._model.faults import parse
from tests.formats.damage import assert_survives_damage

TEXTS = {
    "json": """{
  "network": {"nodes": [
    {"name": "entrée", "arrival_rate": 1, "service_rate": 3, "routes": {"a/b": 0.5}},
    {"name": "a/b",
     "service_rate": 2}
  ]},
  "question": {"kind": "size_buffer", "nodes": ["a/b"], "measure": "loss",
    "at_most": 1e-9}
}""",
    "yaml": """network:  # two nodes
  nodes:
    - {name: entrée, arrival_rate: 1, service_rate: 3, routes: {a/b: .5}}
    - name: a/b
      service_rate: 2
question:
  {kind: size_buffer, nodes: [a/b], measure: loss,
   at_most: 1e-9}
""",
    "toml": """[[network.nodes]]  # [not a table]
name = 'entrée'
arrival_rate = 1
service_rate = 3
[network.nodes.routes]
"a/b" = 0.5

[[network.nodes]]
name = \"\"\"
a/b\"\"\"
service_rate = 2
[question]
kind = "size_buffer"
nodes = [
  "a/b",
]
measure = "loss"
at_most = 1e-9
""",
}
JOB = parse_json(TEXTS["json"])


def check(data, name=""):
    document = parse_document(data, name)
    with document.locating():
        return parse(rareq.Job, document.data)


def refusal(data, name=""):
    with pytest.raises(rareq.InvalidJob) as caught:
        check(data, name)
    return caught.value.errors[0]


@pytest.mark.parametrize("syntax", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_format_and_encoding_gives_the_same_job(syntax, encoding, tmp_path):
    data = TEXTS[syntax].replace("\n", "\r\n").encode(encoding)
    (path := tmp_path / f"job.{syntax.upper()}").write_bytes(data)
    assert rareq.read_job(path).to_dict() == JOB
    assert parse_document(data).data == JOB, "the text alone tells the format"


@pytest.mark.parametrize("syntax", TEXTS)
@pytest.mark.parametrize(
    ("good", "bad"),
    [("1e-9", "7"), (" 2", " -2"), (".5", ".5e1"), ("measure", "mesure"), ("1e-9", "1e-999")],
)
def test_a_fault_names_its_line(syntax, good, bad):
    text = TEXTS[syntax]
    line = text.count("\n", 0, text.index(good)) + 1
    assert refusal(text.replace(good, bad, 1)).detail.startswith(f"line {line}: ")


def test_a_missing_field_has_the_line_of_its_object():
    fault = refusal(TEXTS["toml"].replace("service_rate = 2\n", ""))
    assert (fault.pointer, fault.detail[:7]) == ("/network/nodes/1/service_rate", "line 8:")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("j.json", '{"a": 1,\n "b": {"c": 1,\n "c": 2}}', 'line 3: "c" is given twice, first on'),
        ("j.json", '{"a":\n [NaN]}', "line 2: NaN is not a finite number"),
        ("j.json", '{"a": -1e999}', "-1e999 is not a finite number"),
        ("j.json", '{"a": ' + "9" * 5000 + "}", "a number of 5000 characters"),
        ("j.json", '{"a": 1,\n}', "remove the comma"),
        ("j.json", "// mine\n{}", "JSON has no comments"),
        ("j.json", "[" * 100_000, "nested more than"),
        ("j.json", "[" * 99 + "]" * 99, "nested more than"),
        ("j.json", " \n", "empty"),
        ("j.json", "{\n“a”: 1}", "line 2 has a left double quotation mark"),
        ("j.yaml", "a:\u00a01\nb: 2", "line 1 has a no-break space"),
        ("j.toml", "a = 1\nb =\u00a02", "line 2 has a no-break space"),
        ("j.json", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("j.yaml", "a: 1\na: 2", 'line 2: "a" is given twice'),
        ("j.yaml", "a:\n\tb: 1", "line 2: not valid YAML at column 1: a tab"),
        ("j.yaml", "a: [1,\n  2\nb: 3", "flow sequence from line 1"),
        ("j.yaml", "a: é\nb: \x07", "line 2: not valid YAML"),
        *(
            (f"j.{kind}", f"```{kind}\n{TEXTS[kind]}\n```\n", "line 1: ``` is a Markdown")
            for kind in TEXTS
        ),
        ("", f"~~~\n{TEXTS['json']}\n~~~", "line 1: ~~~ is a Markdown fence"),
        ("j.yaml", TEXTS["yaml"] + "```", "line 9: ``` is a Markdown fence"),
        ("j.yaml", "a: .inf", "inf is not a finite number"),
        ("j.yaml", "a: !!python/name:os.getcwd", "is not accepted"),
        ("j.yaml", "a: 1\n---\nb: 2", "line 2: a second document"),
        ("j.yaml", "a: &a [*a]", "no complete anchor"),
        ("j.yaml", "- " * 1000, "nested more than"),
        ("j.toml", "a = 1\na = 2", "line 2: not valid TOML"),
        ("j.toml", "a = nan", "nan is not a finite number"),
        ("j.toml", "a = " + "[" * 10_000, "nested more than"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_text_is_refused_with_its_cause(name, text, expected):
    assert expected in refusal(text, name).detail


def test_yaml_is_version_1_2():
    text = "{a: 1e-9, b: no, c: 010, d: 2024-01-01, e: 1:30, f: '1', g: ~, h: True, 7: 0x10}"
    assert parse_document(text, "j.yaml").data == {
        **{"a": 1e-9, "b": "no", "c": 10, "d": "2024-01-01", "e": "1:30"},
        **{"f": "1", "g": None, "h": True, "7": 16},
    }


def test_yaml_reads_the_same_without_libyaml(monkeypatch):
    monkeypatch.delattr("yaml.CBaseLoader")
    assert parse_document(TEXTS["yaml"], "j.yaml").data == JOB
    assert "line 2: not valid YAML at column 1: a tab" in refusal("a:\n\tb: 1", "j.yaml").detail


def test_yaml_aliases_and_merges_work_but_cannot_explode():
    merged = parse_document("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}", "j.yaml").data["b"]
    assert merged == {"x": 1, "y": 3}
    layers = (f"k{at + 1}: &k{at + 1} [{f'*k{at}, ' * 9}]" for at in range(12))
    assert "aliases expand" in refusal("\n".join(["k0: &k0 0", *layers]), "j.yaml").detail


@pytest.mark.parametrize("syntax", TEXTS)
def test_no_damaged_file_crashes(syntax):
    assert_survives_damage(lambda data: check(data, f"j.{syntax}"), TEXTS[syntax].encode(), 500)
