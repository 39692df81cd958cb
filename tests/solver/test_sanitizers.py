"""The solver's tests again, on a kernel built with AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.needs import ROOT, missing, program


@pytest.mark.timeout(600)
def test_the_kernel_is_clean_under_sanitizers(tmp_path):
    gcc = program("gcc", "gcc")
    runtime = subprocess.check_output([gcc, "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_absolute():
        missing("gcc's AddressSanitizer: apt-get install libasan8 libubsan1")
    for folder in ("hetoptd", "tests", "benchmarks", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    kernel = tmp_path / "hetoptd" / "solver" / "_kernel.abi3.so"
    checks = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    flags = f"-O1 -g -shared -fPIC -ffp-contract=off {checks}"
    sources = (kernel.parent / "kernel").glob("*.c")
    subprocess.run([gcc, *flags.split(), "-I", sysconfig.get_path("include"), *sources, "-o", kernel], check=True)

    # The interpreter itself leaks by design, and the hostile shapes' address-space cap leaves no room for the shadow.
    env = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    options = ["tests/solver", "-qx", "--capture=sys", "-k", "not sanitizers and not hostile and not hepopta"]
    script = f"import sys, pytest, hetoptd.solver as s; print(s._kernel.__file__); sys.exit(pytest.main({options}))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    assert done.stdout.startswith(str(kernel))
