"""Lists what a release offers, a line for each thing. For a new release, with PyTorch installed:

    python -m tests.api.offer COMMIT > tests/api/offered/COMMIT.txt

The lines are sorted, and of these forms:

    command hetopt plan                      a command
    command hetopt plan --format VALUE       a flag that takes a value; a further line gives each of its choices
    command hetopt plan needs --size         a flag or an argument that must be given
    grpc Planner.Plan(PlanRequest) ...       an RPC of hetopt.v1, or a message, a field or a value of an enum
    program hetopt-slurm                     a program that the distribution installs
    python hetopt:Plan.time_s                what a module exports, after the colon, or an attribute of that
    python hetopt:Client.remove(app, ...)    the same, if it can be called
    python hetopt:NotFound derives from X    what catches an error

With no commit it lists the code that this Python imports, so it may use nothing that 89fd872 lacks.
"""

import argparse
import ast
import dataclasses
import inspect
import re
import sys
import textwrap
import tomllib
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

PACKAGES = ("hetopt", "hetopt_launch", "hetoptd")
NEEDS_PYTORCH = "hetoptd.balance.torch"
# What the manual and the examples of 89fd872 use, or read the fields of, where that commit has no `__all__` for it.
DOCUMENTED = {
    "hetopt.meters.prometheus": ["Prometheus"],
    "hetopt.meters.slurm": ["Accounted", "accounted_energy"],
    "hetopt.mpi": ["Split", "launched", "plan"],
    "hetopt.options": ["Options"],
    "hetopt.records": ["DeviceFactor"],
    "hetopt.result_file": ["write_result"],
    "hetopt.runs": ["ProcessorLearning", "RankRecord"],
    "hetopt.timing": ["Kernel"],
    "hetopt.wire.launches": ["Launch"],
    "hetoptd.balance.mpi": ["CollectiveBalancer", "Move", "Transfer"],
}
_SPECIAL_METHODS = {f"__{name}__" for name in ("aenter", "call", "contains", "enter", "getitem", "iter", "len")}


def exported():
    """Each module that has an `__all__`, with its names."""
    found = {}
    for package in PACKAGES:
        top = Path(import_module(package).__file__).parent
        for path in top.rglob("*.py"):
            if re.search(r"^__all__\b", path.read_text(), flags=re.MULTILINE):
                module = ".".join([package, *path.relative_to(top).with_suffix("").parts]).removesuffix(".__init__")
                if module != NEEDS_PYTORCH or find_spec("torch"):
                    found[module] = import_module(module).__all__
    return found


def imported(module, name):
    """As `from module import name`, which also finds a package's modules."""
    holder = import_module(module)
    return getattr(holder, name) if hasattr(holder, name) else import_module(f"{module}.{name}")


def python_lines(module, name):
    thing, start = imported(module, name), f"python {module}:{name}"
    if not inspect.isclass(thing):
        yield start + (_parameters(thing) if inspect.isroutine(thing) else "")
        return
    ours = [each for each in thing.__mro__ if each.__module__.partition(".")[0] in (*PACKAGES, module)]
    yield start + (_parameters(thing) if _has_constructor(thing, ours) else "")
    if issubclass(thing, Exception):
        yield from (
            f"{start} derives from {base.__name__}" for base in thing.__mro__[1:] if issubclass(base, Exception)
        )
    for member in {member for each in ours for member in _members(each)}:
        if not member.startswith(("_", "model_config")) or member in _SPECIAL_METHODS:
            yield f"{start}.{member}{_method_parameters(thing, member)}"


def _has_constructor(thing, ours):
    """One of its own, as a dataclass, a named tuple and a pydantic model have too."""
    if getattr(thing, "_is_protocol", False):
        return False
    return hasattr(thing, "model_fields") or any({"__init__", "__new__"} & vars(each).keys() for each in ours)


def _members(owner):
    """What the class's own code defines, declares or sets on `self`. A library's additions vary with its version."""
    [definition] = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    for node in definition.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign | ast.Assign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (target.id for target in targets if isinstance(target, ast.Name))
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def _method_parameters(owner, name):
    defined = inspect.getattr_static(owner, name, None)
    if isinstance(defined, classmethod | staticmethod):
        return _parameters(getattr(owner, name))
    return _parameters(defined, skip=1) if inspect.isfunction(defined) else ""


def _parameters(function, skip=0):
    """Without annotations, such as `(app, *, limit=20)`."""
    factories = {}
    if dataclasses.is_dataclass(function):
        factories = {field.name: field.default_factory for field in dataclasses.fields(function)}
    plain = []
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        default = parameter.default
        if default is not parameter.empty:
            factory = factories.get(parameter.name, dataclasses.MISSING)
            default = _Text(_default_text(default) if factory is dataclasses.MISSING else "...")
        plain.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(plain))


class _Text(str):
    __repr__ = str.__str__


def _default_text(value):
    """The same in every process, and still the same when a dataclass gains a field. `...` is any other default."""
    items = value if isinstance(value, tuple) else [value]
    if all(each is None or isinstance(each, bool | int | float | str | bytes) for each in items):
        return repr(value)
    with suppress(TypeError):
        if dataclasses.is_dataclass(value) and repr(value) == repr(type(value)()):
            return f"{type(value).__name__}()"
    return "..."


def command_lines(parser):
    start = f"command {parser.prog}"
    yield start
    positions = iter(range(1, 100))
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield f"{start} {name}"
                yield from command_lines(subparser)
            continue
        for name in action.option_strings or [f"ARGUMENT{next(positions)}"]:
            yield f"{start} {name} VALUE" if action.option_strings and action.nargs != 0 else f"{start} {name}"
            yield from (f"{start} {name} {choice}" for choice in action.choices or ())
            # Before Python 3.12, argparse calls an argument required even if it may be given no times.
            if action.required and action.nargs not in ("*", argparse.REMAINDER):
                yield f"{start} needs {name}"


def all_command_lines():
    from hetoptd.cli import daemon, main

    yield from command_lines(main.build_parser(list(main.COMMANDS)))
    yield from command_lines(daemon.build_parser())


def program_lines():
    project = tomllib.loads((Path(import_module("hetoptd").__file__).parents[1] / "pyproject.toml").read_text())
    names = [*project["project"]["scripts"], *project["tool"]["setuptools"].get("script-files", [])]
    return [f"program {Path(name).name}" for name in names]


def grpc_lines():
    from google.protobuf.descriptor_pb2 import FileDescriptorProto

    for path in Path(import_module("hetopt.v1").__file__).parent.glob("*_pb2.py"):
        file = FileDescriptorProto.FromString(import_module(f"hetopt.v1.{path.stem}").DESCRIPTOR.serialized_pb)
        for service in file.service:
            for method in service.method:
                request = "stream " * method.client_streaming + _short(method.input_type)
                response = "stream " * method.server_streaming + _short(method.output_type)
                yield f"grpc {service.name}.{method.name}({request}) returns {response}"
        for each in (*file.service, *file.message_type, *file.enum_type):
            yield f"grpc {each.name} in {file.name}"
        yield from _type_lines("", file.message_type, file.enum_type)


def _type_lines(prefix, messages, enums):
    for enum in enums:
        yield from (f"grpc {prefix}{enum.name}.{value.name} = {value.number}" for value in enum.value)
    for message in messages:
        for field in message.field:
            kind = _short(field.type_name) or field.Type.Name(field.type).removeprefix("TYPE_").lower()
            label = "repeated " if field.label == field.LABEL_REPEATED else "optional " * field.proto3_optional
            yield f"grpc {prefix}{message.name}.{field.name} = {field.number}, {label}{kind}"
        yield from _type_lines(f"{prefix}{message.name}.", message.nested_type, message.enum_type)


def _short(name):
    return name.removeprefix(".hetopt.v1.")


def all_lines():
    names = [(module, name) for each in (exported(), DOCUMENTED) for module, names in each.items() for name in names]
    python = [line for each in names if not isinstance(imported(*each), ModuleType) for line in python_lines(*each)]
    return sorted({*all_command_lines(), *grpc_lines(), *program_lines(), *python})


if __name__ == "__main__":
    if commits := sys.argv[1:]:
        from tests.support.releases import release

        import_module("torch")  # or its names would be left out
        print(release(*commits).script(__file__), end="")
    else:
        print(*all_lines(), sep="\n")
