"""Makes the names in `old_names.py` importable. An old name gives the very same module or object as the new one."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from hetopt.old_names import MOVED_MODULES, MOVED_NAMES


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """Python asks it first about every import. It passes on all modules that the table does not name."""

    def __init__(self) -> None:
        self._names_by_module: dict[str, dict[str, str]] = {}
        for old_module, names in MOVED_NAMES.items():
            self._names_by_module.setdefault(MOVED_MODULES.get(old_module, old_module), {}).update(names)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MOVED_MODULES:
            return ModuleSpec(name, _MovedModule())  # type: ignore[arg-type]  # importlib.abc is slow to import
        if name not in self._names_by_module:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path, self._names_by_module[name])
        return spec


class _MovedModule:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import returns whatever is in `sys.modules` afterwards, so the placeholder is dropped."""
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual. The names that it once had are imported from their new places on first use."""

    def __init__(self, module_name: str, path: str, new_names: dict[str, str]) -> None:
        super().__init__(module_name, path)
        self._new_names = new_names

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = self._look_up

    def _look_up(self, name: str) -> object:
        if name not in self._new_names:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        module_name, _, new_name = self._new_names[name].rpartition(".")
        return getattr(import_module(module_name), new_name)
