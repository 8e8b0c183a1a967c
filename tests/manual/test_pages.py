"""Runs the manual. Each page starts in an empty folder that holds a copy of `examples/`.

`python` blocks share one namespace, and `sh` blocks must exit with 0. A block is skipped after
`<!-- not run -->`, and saved after `<!-- file: NAME -->`. A `text output` block holds lines
that the block before it must print, in order; `...` stands for any text.
"""

import os
import re
import shutil
import subprocess
import sysconfig
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from tests.service.deployment import environment

ROOT = Path(__file__).parents[2]
PAGES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("docs/**/*.md"))]


def tokens_of(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def run_shell(script):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        env=environment({"PATH": path}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def assert_printed(expected, printed):
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for line in filter(str.strip, expected.splitlines()):
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        assert any(re.fullmatch(pattern, each) for each in lines), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_its_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace, printed, before = {}, "", ""
    for token in tokens_of(page):
        mark, before = before, token.content.strip() if token.type == "html_block" else ""
        if token.type != "fence" or mark == "<!-- not run -->":
            continue
        if name := re.fullmatch(r"<!-- file: (\S+) -->", mark):
            Path(name[1]).write_text(token.content, encoding="utf-8")
        elif token.info == "sh":
            printed = run_shell(token.content)
        elif token.info == "python":
            # The padding makes a traceback give the line in the page.
            code = compile("\n" * (token.map[0] + 1) + token.content, ROOT / page, "exec")
            with redirect_stdout(StringIO()) as output:
                exec(code, namespace)
            printed = output.getvalue()
        elif token.info == "text output":
            assert_printed(token.content, printed)


def test_the_readme_is_true(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, shown, _, script = (
        token.content for token in tokens_of("README.md") if token.type == "fence"
    )
    assert_printed(shown, run_shell(command.partition("&& .venv/bin/")[2]))
    exec(script, {})
    assert_printed("reliable yes", capsys.readouterr().out)


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page for page in PAGES if f"({page})" not in text] == []


@pytest.mark.parametrize("page", [Path("README.md"), *PAGES], ids=str)
def test_its_links_lead_somewhere(page):
    inline = (child for token in tokens_of(page) for child in token.children or [])
    for link in filter(None, (each.attrs.get("href") or each.attrs.get("src") for each in inline)):
        if "://" in link:
            continue
        name, _, anchor = link.partition("#")
        target = ROOT / page.parent / name if name else ROOT / page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, link
