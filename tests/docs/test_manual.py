"""The manual's commands work as printed. Blocks marked `sh` run; `console` ones need root, a cluster or hardware."""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from hetoptd.cli import daemon, main
from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from parsers(subparser)


HETOPT = main.build_parser(list(main.COMMANDS))
PARSERS = [*parsers(HETOPT), daemon.build_parser()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_a_pages_commands_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = "".join(blocks(page, "sh"))
    with Daemon() as server:
        env = os.environ | {"HETOPT_SERVER": server.address, "PATH": f"{BIN}:{os.environ['PATH']}"}
        command = ["bash", "-ex", "-o", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("parser", PARSERS, ids=lambda parser: parser.prog)
def test_each_help_ends_with_an_example_that_parses(parser):
    examples = parser.format_help().partition("\nexample:\n")[2].replace("\\\n", " ")
    calls = re.findall(r"\b(hetoptd?) ([^\n|>)#]*)", examples)
    assert calls
    for name, words in calls:
        (HETOPT if name == "hetopt" else PARSERS[-1]).parse_args(shlex.split(words))


def test_the_reference_names_every_command_and_option():
    reference = (ROOT / "docs" / "reference.md").read_text()
    options = {option for parser in PARSERS for action in parser._actions for option in action.option_strings}
    names = options - {"-h", "--help"} | {parser.prog for parser in PARSERS}
    assert not {name for name in names if not re.search(rf"{name}(?![\w-])", reference)}


def test_the_synthetic_example_is_what_its_script_prints():
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "synthetic.py"], text=True)
    assert printed == (ROOT / "examples" / "synthetic.csv").read_text()
