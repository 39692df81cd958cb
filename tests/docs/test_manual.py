"""The manual's commands work as printed. Blocks marked `sh` run; `console` ones need root, a cluster or hardware.

A page's `sh` blocks are one script, which starts in the checkout and must leave nothing there. A page that writes files
first goes to a temporary folder:

    cd "$(mktemp -d)" && ln -s "$OLDPWD/examples" .

A `text` block right after an `sh` block is that block's standard output, and is compared with it. A line of `...`
stands for any lines. One of these comments, which readers do not see, may stand between the two blocks:

    <!-- varies -->          not compared, since it holds measured times, dates or new ids
    <!-- in any order -->    the same lines, from processes that run at once
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from typing import NamedTuple

import pytest

from hetoptd.cli import daemon, main
from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")
EXAMPLE = re.compile(
    r"^```sh\n(?P<commands>.*?)^```$(?:\s*(?:<!-- (?P<mark>[^\n]*) -->\s*)?^```text\n(?P<shown>.*?)^```$)?",
    flags=re.MULTILINE | re.DOTALL,
)


class Example(NamedTuple):
    commands: str
    mark: str | None
    shown: str | None

    def agrees_with(self, printed):
        assert self.mark in (None, "varies", "in any order"), f"unknown mark: {self.mark}"
        if self.shown is None or self.mark == "varies":
            return True
        shown, lines = ([line.rstrip() for line in text.splitlines()] for text in (self.shown, printed))
        if self.mark == "in any order":
            return sorted(shown) == sorted(lines)
        pattern = "".join(r"(?:.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in shown)
        return re.fullmatch(pattern, "".join(f"{line}\n" for line in lines)) is not None


def page_id(page):
    return str(page.relative_to(ROOT))


def examples(text):
    return [Example(**match.groupdict()) for match in EXAMPLE.finditer(text)]


def contents(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in paths}


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from parsers(subparser)


HETOPT = main.build_parser(list(main.COMMANDS))
PARSERS = [*parsers(HETOPT), daemon.build_parser()]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page.read_text())], ids=page_id)
def test_a_pages_commands_run_print_what_it_shows_and_leave_nothing(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    before, blocks = contents(tmp_path), examples(page.read_text())
    script = "printf '\\0'\n".join(block.commands for block in blocks)
    # A short path, since sockets may be made in it.
    with Daemon() as server, tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        env = os.environ | {"HETOPT_SERVER": server.address, "PATH": f"{BIN}:{os.environ['PATH']}", "TMPDIR": scratch}
        env.pop("COLUMNS", None)
        command = ["bash", "-ex", "-o", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
    for block, printed in zip(blocks, done.stdout.split("\0"), strict=True):
        assert block.agrees_with(printed), f"{block.commands}\nprints\n\n{printed}\nand not\n\n{block.shown}"
    assert contents(tmp_path) == before, "the page writes in the checkout; see this file's docstring"


@pytest.mark.parametrize(
    ("between", "shown", "agrees"),
    [
        ("", "a\nb", True),
        ("", "a", False),
        ("", "b\na", False),
        ("", "...\nb", True),
        ("", "...\na", False),
        ("<!-- in any order -->", "b\na", True),
        ("<!-- in any order -->", "b\nc", False),
        ("<!-- varies -->", "c", True),
        ("A file holds:", "c", True),
    ],
)
def test_shown_output_is_compared_unless_marked(between, shown, agrees):
    [block] = examples(f"```sh\nls\n```\n\n{between}\n```text\n{shown}\n```\n")
    assert block.agrees_with("a\nb\n") == agrees


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in LINK.findall(page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_page_is_reached_by_links_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        page = waiting.pop()
        if page in PAGES and page not in reached:
            reached.add(page)
            waiting += [(page.parent / path).resolve() for path, _ in LINK.findall(page.read_text())]
    assert not [page_id(page) for page in PAGES if page not in reached]


@pytest.mark.parametrize("parser", PARSERS, ids=lambda parser: parser.prog)
def test_each_help_ends_with_an_example_that_parses(parser):
    shown = parser.format_help().partition("\nexample:\n")[2].replace("\\\n", " ")
    calls = re.findall(r"\b(hetoptd?) ([^\n|>)#]*)", shown)
    assert calls
    for name, words in calls:
        (HETOPT if name == "hetopt" else PARSERS[-1]).parse_args(shlex.split(words))


def test_the_reference_names_every_command_and_option():
    reference = (ROOT / "docs" / "reference" / "commands.md").read_text()
    options = {option for parser in PARSERS for action in parser._actions for option in action.option_strings}
    names = options - {"-h", "--help"} | {parser.prog for parser in PARSERS}
    assert not {name for name in names if not re.search(rf"{name}(?![\w-])", reference)}


def test_the_synthetic_example_is_what_its_script_prints():
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "synthetic.py"], text=True)
    assert printed == (ROOT / "examples" / "synthetic.csv").read_text()
