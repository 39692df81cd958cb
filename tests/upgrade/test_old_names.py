"""Every module and class of the last release still imports by its old name."""

import ast
from importlib import import_module
from importlib.util import find_spec

from tests.support.releases import SECOND, files_of

# These were not moved or renamed: other code does their work. No release offered them.
REPLACED = {
    "hetopt_launch.step_equipment.EquippedStep",
    "hetoptd.cli.frame.ShowVersion",
    "hetoptd.learning.comparison.Totals",
}


def test_only_the_classes_that_were_replaced_are_gone():
    top, gone, count = files_of(SECOND), set(), 0
    for package in (top / "client/hetopt", top / "plugins/hetopt_launch", top / "hetoptd"):
        for path in package.rglob("*.py"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
            if name.endswith("__main__") or (".torch" in name and not find_spec("torch")):
                continue
            module = import_module(name)
            classes = [node.name for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)]
            gone |= {f"{name}.{each}" for each in classes if not each.startswith("_") and not hasattr(module, each)}
            count += len(classes)
    assert count > 400
    assert gone == REPLACED
