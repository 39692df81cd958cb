"""What a release offered stays on offer. `offered/` has each release's list, which `offer.py` made; never edit one."""

import argparse
import ast
import inspect
import re
import sys
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import pytest

from tests.api import offer
from tests.support.needs import pytorch

RECORDS = sorted(Path(__file__).with_name("offered").glob("*.txt"))
PYTHON_LINE = re.compile(r"python (?P<module>[\w.]+):(?P<name>\w+)(?P<rest>[^(]*)(?P<parameters>\(.*\))?")
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


def parameters_of(text):
    """Each default is its source text, so that it needs no evaluation."""
    definition = ast.parse(f"lambda {text[1:-1]}: None", mode="eval")
    given = definition.body.args
    for defaults in (given.defaults, given.kw_defaults):
        defaults[:] = [each and ast.Constant(ast.unparse(each)) for each in defaults]
    return inspect.signature(eval(compile(ast.fix_missing_locations(definition), "", "eval"))).parameters


def broken_calls(old_text, new_text):
    """Why a call that fitted the old parameters may now be refused, or mean something else."""
    old, new = parameters_of(old_text), parameters_of(new_text)
    kept = set()
    for position, before in enumerate(old.values()):
        if before.kind in BY_POSITION:
            now = next(iter(list(new.values())[position:]), None)
            is_kept = now and now.kind in BY_POSITION
        elif before.kind is Parameter.KEYWORD_ONLY:
            is_kept = now = new.get(before.name)
        else:
            is_kept = now = next((each for each in new.values() if each.kind is before.kind), None)
        if not is_kept or (before.kind in BY_NAME and (now.name != before.name or now.kind not in BY_NAME)):
            yield f"{before.name} is lost or has moved"
            continue
        kept.add(now.name)
        if before.default not in (Parameter.empty, now.default):
            yield f"{before.name} has lost its default"
    for now in new.values():
        if now.name not in kept | old.keys() and now.default is Parameter.empty and now.kind in BY_POSITION + BY_NAME:
            yield f"{now.name} is new and required"


def lost_in_python(lines):
    old = [PYTHON_LINE.fullmatch(line) for line in lines]
    now, losses = {}, []
    for module, name in sorted({(each["module"], each["name"]) for each in old}):
        try:
            found = map(PYTHON_LINE.fullmatch, list(offer.python_lines(module, name)))
        except ImportError as error:
            losses.append(f"{module}:{name} cannot be imported: {error}")
        else:
            now[module, name] = {each["rest"]: each["parameters"] for each in found}
    for each in old:
        if (members := now.get((each["module"], each["name"]))) is None:
            continue
        if each["rest"] not in members or (each["parameters"] and not members[each["rest"]]):
            losses.append(f"{each[0]} is gone")
        elif each["parameters"]:
            losses += [f"{each[0]}: {why}" for why in broken_calls(each["parameters"], members[each["rest"]])]
    return losses


def lost_in_commands(lines, now):
    old, now = set(lines), set(now)
    gone = [f"{line} is gone" for line in old - now if " needs " not in line]
    needed = [f"now {line}" for line in now - old if " needs " in line and line.partition(" needs ")[0] in old]
    return sorted(gone + needed)


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def offered(request):
    def lines_that_start(start):
        lines = [line for line in request.param.read_text().splitlines() if line.startswith(start)]
        assert lines
        return lines

    return lines_that_start


def test_each_python_name_still_imports_and_takes_its_old_calls(offered):
    assert lost_in_python([line for line in offered("python ") if offer.NEEDS_PYTORCH not in line]) == []


def test_so_does_each_name_for_pytorch(offered):
    pytorch()
    assert lost_in_python(offered(f"python {offer.NEEDS_PYTORCH}")) == []


def test_the_commands_keep_their_flags_and_need_no_more(offered):
    assert lost_in_commands(offered("command "), offer.all_command_lines()) == []


def test_the_programs_keep_their_names(offered):
    assert set(offered("program ")) - set(offer.program_lines()) == set()


def test_the_grpc_api_keeps_its_calls_and_its_fields_with_their_numbers_and_types(offered):
    assert set(offered("grpc ")) - set(offer.grpc_lines()) == set()


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("(a, b=1)", "(a, b=1, c=2, *more, d=3, **keywords)", None),
        ("(a, *, b, c=1)", "(a=0, c=1, b=2)", None),
        ("(a, /)", "(b)", None),
        ("(*a, **b)", "(*c, **d)", None),
        ("(a, b)", "(a)", "b is lost"),
        ("(a)", "(b)", "a is lost"),
        ("(a, b)", "(b, a)", "a is lost or has moved"),
        ("(a, b=1)", "(a, c=0, b=1)", "b is lost or has moved"),
        ("(a, b)", "(a, *, b)", "b is lost"),
        ("(a)", "(a, /)", "a is lost"),
        ("(*, a=1)", "(a=1, /)", "a is lost"),
        ("(*, a=1)", "(**keywords)", "a is lost"),
        ("(*more)", "()", "more is lost"),
        ("(**keywords)", "()", "keywords is lost"),
        ("(a=1)", "(a)", "a has lost its default"),
        ("(*, a=None)", "(*, a=0)", "a has lost its default"),
        ("(a=Goal())", "(a=Goal(minimize='energy'))", "a has lost its default"),
        ("(a)", "(a, b)", "b is new and required"),
        ("(a)", "(a, *, b)", "b is new and required"),
    ],
)
def test_parameters_may_only_grow(old, new, why):
    found = list(broken_calls(old, new))
    assert found[0].startswith(why) if why else not found


LIBRARY = """
from dataclasses import dataclass

class Refused(ValueError):
    def __init__(self, best_s=None):
        self.best_s = best_s

@dataclass
class Answer:
    size: int
    time_s: float = 0.0

    @property
    def speed(self): ...

    def scaled(self, by=2): ...

    def __enter__(self): ...

def ask(size, *, exact=False): ...
"""


@pytest.mark.parametrize(
    ("before", "after", "loss"),
    [
        ("time_s: float = 0.0", "time_s: float = 0.0\n    energy_j: float = 0.0", None),
        ("def ask", "def request", "library:ask cannot be imported"),
        ("exact=False", "exact=True", "exact has lost its default"),
        ("(ValueError)", "(Exception)", "Refused derives from ValueError is gone"),
        ("self.best_s", "self.least_s", "Refused.best_s is gone"),
        ("size: int", "app: str\n    size: int", "size is lost or has moved"),
        ("time_s: float = 0.0", "duration_s: float = 0.0", "Answer.time_s is gone"),
        ("def speed", "def rate", "Answer.speed is gone"),
        ("by=2", "by", "by has lost its default"),
        ("    def scaled", "    @property\n    def scaled", "Answer.scaled(by=2) is gone"),
        ("__enter__", "open", "Answer.__enter__() is gone"),
    ],
)
def test_a_change_to_a_module_is_noticed_unless_it_only_adds(before, after, loss, tmp_path, monkeypatch):
    def install(folder, source):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "library.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path / folder)
        monkeypatch.setitem(sys.modules, "library", None)
        del sys.modules["library"]
        import_module("library")

    install("old", LIBRARY)
    lines = [line for name in ("Answer", "Refused", "ask") for line in offer.python_lines("library", name)]
    install("new", LIBRARY.replace(before, after))
    losses = lost_in_python(lines)
    assert any(loss in each for each in losses) if loss else not losses


@pytest.mark.parametrize(
    ("flags", "losses"),
    [
        ({"--format": {"choices": ["csv", "json", "env"]}, "--all": {}}, []),
        ({}, [f"command x plan --format {word} is gone" for word in ("VALUE", "csv", "json")]),
        ({"--format": {"choices": ["json"]}}, ["command x plan --format csv is gone"]),
        ({"--format": {"choices": ["csv", "json"], "required": True}}, ["now command x plan needs --format"]),
        ({"--format": {"choices": ["csv", "json"]}, "file": {}}, ["now command x plan needs ARGUMENT1"]),
    ],
)
def test_a_change_to_a_command_is_noticed_unless_it_only_adds(flags, losses):
    def lines_of(flags):
        parser = argparse.ArgumentParser(prog="x")
        plan = parser.add_subparsers().add_parser("plan")
        for flag, keywords in flags.items():
            plan.add_argument(flag, **keywords)
        return offer.command_lines(parser)

    assert lost_in_commands(lines_of({"--format": {"choices": ["csv", "json"]}}), lines_of(flags)) == losses
