"""Starting our own Python in an environment that was set up for the user's program.

The program's PYTHONHOME would keep our interpreter from starting, and its PYTHONPATH could replace numpy, gRPC or a
standard module. So our Python starts without them, and the program gets them as they were. The folders of PYTHONPATH
are still searched, but last, because some sites provide libraries only that way.

The commands `hetopt`, `hetopt-rank` and `hetopt-worker` are one script, plugins/bin/hetopt, which puts these and a few
like them aside and comes here. If hetoptd itself is found through PYTHONPATH, as under Spack, the paths are ours too,
and stay.
"""

import gc
import os
import sys
from importlib import import_module

_ASIDE = "HETOPT_PROGRAM_"
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_COMMANDS = {
    "hetopt": "hetoptd.cli.main",
    "hetopt-rank": "hetopt_launch.rank",
    "hetopt-worker": "hetopt_launch.hooks.torchrun_worker",
    "hetopt-sbatch-filter": "hetoptd.cli.commands.sbatch_filter",
}


def main() -> int:
    """`hetopt-python COMMAND ARGUMENTS...`"""
    if len(sys.argv) < 2 or sys.argv[1] not in _COMMANDS:
        sys.exit("hetopt-python is run by the commands hetopt and hetopt-rank; use those")
    del sys.argv[0]
    for name in [name for name in os.environ if name.startswith(f"{_ASIDE}PYTHON")]:
        os.environ[name.removeprefix(_ASIDE)] = os.environ.pop(name)
    search_python_path_last()
    # A launch is mostly imports, which make many objects and no garbage. So collect seldom.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status: int = import_module(_COMMANDS[sys.argv[0]]).main()
    gc.freeze()  # Otherwise the interpreter searches all those objects for garbage as it exits, while the job waits.
    return status


def search_python_path_last() -> None:
    sys.path += [folder for folder in _python_path() if folder not in sys.path]


def python_flags() -> tuple[str, ...]:
    """For starting this interpreter again. -E ignores the variables, and -P the files in the working folder."""
    needed = any(os.path.isdir(f"{folder}/hetopt_launch") for folder in _python_path())  # noqa: PTH112
    return ("-P",) if needed else ("-E", "-P")


def _python_path() -> list[str]:
    return [folder for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]
