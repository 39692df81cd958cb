"""Every folder says what is in it and what it may import, and imports point one way.

A folder's `__init__.py` has a docstring of this form:

    What belongs here.

    module     what it is for
    one, two   modules that share a description
    folder/    what it is for

    May import: files, profiles.

The last line names the folders beside it, or says "no folder beside it". For a folder directly in `hetoptd`, the
package `hetopt_launch` counts as one of those. Everything may import the client.
"""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from hetopt.old_names import MOVED_MODULES
from tests.support.needs import ROOT

PACKAGES = {
    "hetopt": ROOT / "client/hetopt",
    "hetopt_launch": ROOT / "plugins/hetopt_launch",
    "hetoptd": ROOT / "hetoptd",
}
# Dotted names are tuples here. A folder's own module is its `__init__`.
MODULES = {
    (package, *path.relative_to(top).with_suffix("").parts): path
    for package, top in PACKAGES.items()
    for path in top.rglob("*.py*")
    if path.suffix in (".py", ".pyi") and "_pb2" not in path.name
}
FOLDERS = sorted(name[:-1] for name in MODULES if name[-1] == "__init__")


def imports_of(path):
    """Wherever they stand: in a function, or only for the type checker."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (tuple((prefix + alias.name).split(".")) for alias in node.names)


def module_of(name):
    """The module of ours that an imported name is, or is in; None if it is a library's."""
    candidates = (each for end in range(len(name), 0, -1) for each in (name[:end], (*name[:end], "__init__")))
    return next((each for each in candidates if each in MODULES), None)


IMPORTS = {name: set(imports_of(path)) for name, path in MODULES.items()}
OWN_IMPORTS = {name: set(filter(None, map(module_of, found))) for name, found in IMPORTS.items()}


def is_in(name, folder):
    return name[: len(folder)] == folder


def docstring_of(folder):
    return ast.get_docstring(ast.parse(MODULES[*folder, "__init__"].read_text())) or ""


def test_every_module_is_in_a_package():
    assert {name[:-1] for name in MODULES} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS, ids=".".join)
def test_a_folders_map_names_all_that_is_in_it_and_nothing_else(folder):
    rows = re.findall(r"^((?:\w+/?, )*\w+/?)(?:  |$)", docstring_of(folder), flags=re.MULTILINE)
    modules = {name[-1] for name in MODULES if name[:-1] == folder and not name[-1].startswith("_")}
    paths = MODULES[*folder, "__init__"].parent.iterdir()
    folders = {f"{path.name}/" for path in paths if path.is_dir() and any(path.glob("*.[!p]*")) and path.name[0] != "_"}
    folders |= {f"{each[-1]}/" for each in FOLDERS if each[:-1] == folder}
    assert sorted(name for row in rows for name in row.split(", ")) == sorted(modules | folders)


@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if len(folder) > 1], ids=".".join)
def test_a_folder_imports_only_the_folders_that_it_names(folder):
    stated = re.search(r"^May import: ([^.]*)\.", docstring_of(folder), flags=re.MULTILINE)
    assert stated, "its docstring lacks the line that says what it may import"
    beside = {each[-1]: each for each in FOLDERS if each[:-1] == folder[:-1] and each != folder}
    if folder[:-1] == ("hetoptd",):
        beside["hetopt_launch"] = ("hetopt_launch",)
    allowed = set() if stated[1] == "no folder beside it" else set(re.split(r",\s+", stated[1]))
    assert allowed <= beside.keys()
    found = {target for name, targets in OWN_IMPORTS.items() if is_in(name, folder) for target in targets}
    assert {word for word, other in beside.items() if any(is_in(target, other) for target in found)} <= allowed


@pytest.mark.parametrize("folder", [(), *FOLDERS], ids=".".join)
def test_no_imports_go_in_a_circle_among_a_folders_modules_and_folders(folder):
    depth, graph = len(folder), {}
    for name, targets in OWN_IMPORTS.items():
        if is_in(name, folder):
            parts = {target[depth] for target in targets if is_in(target, folder)}
            graph.setdefault(name[depth], set()).update(parts - {name[depth]})
    assert graph
    TopologicalSorter(graph).prepare()  # Raises an error that names the circle.


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("hetopt", {"hetopt_launch", "hetoptd", "numpy"}), ("hetopt_launch", {"hetoptd", "numpy"})],
)
def test_the_client_and_the_plugins_stand_alone(package, forbidden):
    found = {target[0] for name, targets in IMPORTS.items() if name[0] == package for target in targets}
    assert "hetopt" in found
    assert not found & forbidden


def test_our_own_code_uses_no_old_module_name():
    old = {tuple(name.split(".")) for name in MOVED_MODULES}
    scripts = [path for folder in ("tests", "benchmarks", "examples") for path in (ROOT / folder).rglob("*.py")]
    for path in [*MODULES.values(), *scripts]:
        assert not {name for name in imports_of(path) if name in old or name[:-1] in old}, path
