import subprocess
import sys

import pytest

from hetopt.result_file import KernelResult, read_result
from tests.support.needs import program

SOURCE = r"""
#include <hetopt.h>
int main(void)
{
    struct hetopt_rank me;
    const char *problem = hetopt_read_rank(&me);
    if (problem)
        return puts(problem) ? 1 : 2;
    printf("%d %lld %lld %lld [%s] [%s]", me.rank, (long long)me.share, (long long)me.offset, (long long)me.size,
           me.processor, me.setting);
    return hetopt_write_result(1.25, HETOPT_NOT_MEASURED) ? 3 : 0;
}
"""
GOOD = {"RANK": "3", "SHARE": str(10**15 - 7), "OFFSET": "7", "SIZE": str(10**15), "PROCESSOR": "big gpu"}


@pytest.fixture(scope="module", params=[("gcc", "c", "c99"), ("g++", "c++", "c++11")], ids=lambda case: case[2])
def reader(request, tmp_path_factory):
    compiler, language, standard = request.param
    binary = tmp_path_factory.mktemp("header") / "reader"
    include = subprocess.check_output([sys.executable, "-m", "hetopt.include"], text=True).strip()
    flags = [f"-std={standard}", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", f"-I{include}"]
    command = [program(compiler, compiler), *flags, "-x", language, "-", "-o", binary]
    subprocess.run(command, input=SOURCE, text=True, check=True)

    def run(**variables):
        env = {f"HETOPT_{name}": str(value) for name, value in variables.items()}
        return subprocess.run([binary], env=env, capture_output=True, text=True, check=False)

    return run


def test_it_reads_the_rank_and_writes_its_result(reader, tmp_path):
    assert reader(**GOOD, RESULT_FILE=tmp_path / "result").stdout == f"3 {10**15 - 7} 7 {10**15} [big gpu] []"
    assert read_result(tmp_path / "result") == KernelResult(1.25, None)
    assert (reader(**GOOD).returncode, reader(**GOOD, RESULT_FILE=tmp_path).returncode) == (0, 3)


def test_it_says_what_is_wrong(reader):
    assert "hetopt run" in reader().stdout
    assert "past HETOPT_SIZE" in reader(**GOOD | {"OFFSET": 8}).stdout
    for wrong in ("", "-1", "1.5", "2x", "9" * 30):
        assert "whole numbers" in reader(**GOOD | {"SHARE": wrong}).stdout
