"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import certune
from certune.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/controllers.md", "docs/diagrams.md"]
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = blocks(page, "python")
    variables = {}
    exec(code, variables)
    results = [value for value in variables.values() if isinstance(value, certune.Result)]
    assert results
    assert all(result.proved for result in results)
    if page == "README.md":
        assert results[0].goals[0].bound == pytest.approx(1.06, rel=0.01)


def test_the_readme_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("certune")
    ]
    assert [main(command) for command in commands] == [0] * 4


@pytest.mark.parametrize("page", ["docs/problem-file.md", "docs/diagrams.md"])
def test_the_problem_file_example(page, tmp_path):
    (tmp_path / "problem.toml").write_text(*blocks(page, "toml"))
    assert main(["design", str(tmp_path / "problem.toml")]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
