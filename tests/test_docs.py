"""The docs' commands work as they are printed, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.environment import ROOT
from volstream.cli.parser import parser
from volstream.state.definitions import load

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_runbook(tmp_path):
    printed = [shell(block, tmp_path) for block in blocks("docs/runbook.md", "sh")]
    expected = [
        "published up to 2024-03-15",
        "\n2024-04-08,",
        "WRLDINDU 2024-02-14: disrupted",
        "Restatement 1 of WRLDINDU is published",
        "  1: disrupted\n  2: ",
        "No published level moves",
        "differ    none",
        "2024-04-08,",
        "There is nothing to restate",
    ]
    for text, part in zip(printed, expected, strict=True):
        assert part in text


def test_the_readme(tmp_path):
    for block in blocks("README.md", "sh"):
        if block.startswith("volstream"):
            printed = shell(block, tmp_path)
    [example] = blocks("README.md", "python")
    (tmp_path / "example.py").write_text(example)
    last_level = shell("python example.py", tmp_path).strip()
    assert printed.splitlines()[-1].startswith(f"2024-04-08,{last_level}")


def test_the_example_definition(tmp_path):
    (tmp_path / "own.toml").write_text(blocks("docs/definitions.md", "toml")[0])
    definition = load(tmp_path / "own.toml").definition
    assert (definition.target, definition.cap, definition.checks.hold) == (0.1, None, True)


def test_every_command_and_option_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    commands = parser()._subparsers._group_actions[0].choices
    flags = {
        flag for each in commands.values() for flag in re.findall(r"--[a-z-]+", each.format_usage())
    }
    assert [name for name in commands if f"| `{name}" not in text] == []
    assert {flag for flag in flags if flag not in text} <= {"--no-stay"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, link
