"""A user finds in an `__all__` whatever the manual names, and in `hetopt` whatever the client returns."""

import ast
import inspect
import re
import subprocess
import sys
import typing
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import hetopt
import hetopt.v1
from tests.api.offer import NEEDS_PYTORCH
from tests.support.needs import ROOT


def hints_of(thing):
    """Also those that name what its module imports only for the type checker."""
    module = sys.modules[thing.__module__]
    names = {}
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            exec(compile(ast.Module(node.body, []), module.__file__, "exec"), names)
    return typing.get_type_hints(thing, localns=names)


def public(owner):
    return [inspect.getattr_static(owner, name) for name in dir(owner) if not name.startswith("_")]


def returned_by(member):
    """Most of a client's methods wrap a function that builds a `Call`, and return what that call decodes."""
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    if not inspect.isfunction(function):
        return None
    return hints_of(inspect.getclosurevars(function).nonlocals.get("build", function))["return"]


def our_types_in(hint, found):
    """Add to `found` our classes that the hint names, and those that their fields and methods lead to."""
    for argument in typing.get_args(hint):
        our_types_in(argument, found)
    if inspect.isclass(hint) and hint.__module__.startswith("hetopt") and hint not in found:
        found.add(hint)
        for each in (*hints_of(hint).values(), *map(returned_by, public(hint))):
            our_types_in(each, found)
    return found


def test_every_type_that_the_clients_return_or_lead_to_is_exported():
    found = our_types_in(hetopt.Client | hetopt.AsyncClient, set())
    # One that is returned, one in a returned tuple, one behind a field, and one whose annotation is a string.
    assert {"Launch", "DeviceFactor", "Options", "RankRecord"} <= {each.__name__ for each in found}
    assert found - {getattr(hetopt, name) for name in hetopt.__all__} == set()


def test_types_that_a_launch_may_not_need_load_only_when_they_are_named():
    script = "import sys, hetopt; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split())
    assert "hetopt.results" in loaded
    assert not loaded & {"google.protobuf", "grpc", "hetopt.records", "hetopt.rpc", "hetopt.runs", "importlib.metadata"}


def test_the_stubs_are_all_exported():
    assert hetopt.v1.__all__ == sorted(path.stem for path in Path(hetopt.v1.__file__).parent.glob("*_pb2*.py"))


def split_at_module(dotted):
    """The longest start that is a module, and the name after it."""
    module, *rest = dotted.split(".")
    while rest and hasattr(import_module(module), "__path__") and find_spec(f"{module}.{rest[0]}"):
        module += f".{rest.pop(0)}"
        if module == NEEDS_PYTORCH:
            break
    return module, next(iter(rest), None)


def names_used_in(text):
    """Pairs of a module and a name in it, or None. Words like `hetoptd.yaml` and `hetopt.v1.Runs` are no Python."""
    dotted = set(re.findall(r"(?<![\w/.-])hetopt(?:d|_launch)?(?:\.\w+)+", text))
    for module, names in re.findall(r"^ *from (hetopt[\w.]*) import ([\w, ]+)", text, flags=re.MULTILINE):
        dotted |= {f"{module}.{name.split()[0]}" for name in names.split(",")}
    for module, name in map(split_at_module, dotted):
        if name is None or module == NEEDS_PYTORCH or hasattr(import_module(module), name):
            yield module, name


def declared_in(module):
    """Its `__all__`, read without importing it, since it may need PyTorch."""
    for node in ast.parse(Path(find_spec(module).origin).read_text()).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and ast.unparse(node).startswith("__all__"):
            return ast.literal_eval(node.value)
    return None


def test_what_the_manual_and_the_examples_use_is_exported():
    """The page on the architecture is for those who work on hetoptd, and names its insides."""
    pages = [page for page in (ROOT / "docs").rglob("*.md") if page.name != "architecture.md"]
    texts = [path.read_text() for path in (ROOT / "README.md", *pages, *(ROOT / "examples").glob("*.py"))]
    used = set(names_used_in("\n".join(texts)))
    assert {("hetopt.meters.slurm", "accounted_energy"), ("hetoptd.balance.torch", "BalancedSampler")} <= used
    assert {module for module, _ in used if declared_in(module) is None} == set()
    assert {(module, name) for module, name in used if name not in (None, "__version__", *declared_in(module))} == set()
