"""Modules and classes that were moved or renamed still import by their old names."""

import importlib.util
import pickle
import subprocess
import sys
from importlib import import_module

import pytest

from hetopt.old_names import MOVED_MODULES, MOVED_NAMES


def is_installed(module):
    return ".torch" not in module or importlib.util.find_spec("torch") is not None


def test_an_old_module_is_the_new_one():
    for old, new in MOVED_MODULES.items():
        if is_installed(new):
            assert import_module(old) is import_module(new) and sys.modules[new].__name__ == new


def test_an_old_name_is_the_new_object():
    for module, names in MOVED_NAMES.items():
        for old, new in names.items() if is_installed(module) else ():
            new_module, _, new_name = new.rpartition(".")
            assert getattr(import_module(module), old) is getattr(import_module(new_module), new_name)


@pytest.mark.parametrize(
    "code",
    [
        "from hetopt.client import Client; import hetopt; assert hetopt.client.Client is hetopt.Client is Client",
        "import hetopt.wire.plans; assert hetopt.wire.plans.plan.__module__ == 'hetopt.rpc.wire.plans'",
        "from hetopt_launch.seat import Seat; assert Seat(3).rank == 3",
        "from hetopt_launch import slurm; assert slurm.main",
        "from hetoptd.server.config import Config, read_config; assert Config().limits",
        "from hetoptd.cli.saving import save_whole",
    ],
)
def test_it_works_as_a_programs_first_import(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_pickle_with_an_old_name_loads():
    assert pickle.loads(b"chetopt_launch.seat\nSeat\n(I3\ntR.").rank == 3


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("hetopt.clients")
    with pytest.raises(AttributeError, match="has no attribute 'Seats'"):
        import_module("hetopt_launch.seat").Seats  # noqa: B018
