"""The code in the manual and the examples of 89fd872 runs unchanged on today's code. What it prints may differ."""

import re
import shlex
import subprocess
from contextlib import contextmanager

import pytest

from tests.docs import test_manual as manual
from tests.support.launches import open_mpi
from tests.support.namespaces import namespace
from tests.support.needs import missing, program, pytorch
from tests.support.releases import SECOND, files_of

# The pages with `sh` blocks. They are listed, so that a checkout without history skips each rather than finding none.
NAMES = "api concepts confidence daemon devices few-points launching learning measuring nodes own-program profiles"
NAMES += " reference sharing slurm study walkthrough"
PAGES = ["README.md", *(f"docs/{name}.md" for name in NAMES.split())]
ELSEWHERE = 'cd "$(mktemp -d)" && ln -s "$OLDPWD/examples" .\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs commands as the manual's own test runs a page: with today's daemon, beside that commit's examples."""
    monkeypatch.setattr(manual, "ROOT", files_of(SECOND))

    def as_a_page(commands):
        page, checkout = tmp_path / "page.md", tmp_path / "checkout"
        page.write_text(f"```sh\n{commands}\n```\n")
        checkout.mkdir()
        manual.test_a_pages_commands_run_print_what_it_shows_and_leave_nothing(page, checkout)

    return as_a_page


def text_of(page):
    return (files_of(SECOND) / page).read_text()


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", text_of(page), flags=re.MULTILINE | re.DOTALL)


def writing(name, *parts):
    return f"cat > {name} <<'END_OF_FILE'\n{''.join(parts)}\nEND_OF_FILE\n"


@contextmanager
def isolated(*steps):
    """Gives a function that wraps commands, so that they have only a loopback of their own for a network."""
    with namespace(*steps, network=True) as private:
        yield lambda commands: f'{shlex.join(private.prefix)} --wd="$PWD" bash -exc {shlex.quote(commands)}'


@pytest.fixture
def inside():
    with isolated() as wrap:
        yield wrap


@pytest.fixture
def mpi(monkeypatch):
    for name, value in (found := open_mpi()).env.items():
        monkeypatch.setenv(name, value)
    return found


def test_the_list_has_every_page_with_commands():
    folder = files_of(SECOND)
    pages = [str(path.relative_to(folder)) for path in folder.rglob("*.md") if manual.examples(path.read_text())]
    assert sorted(pages) == PAGES


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_commands(page, run):
    run("".join(block.commands for block in manual.examples(text_of(page))))


def test_a_command_that_fails_is_noticed(run):
    with pytest.raises(AssertionError, match="--no-such-flag"):
        run("hetopt status --no-such-flag\nhetopt status")


def test_the_python_blocks_that_plan_and_balance(run):
    rows = [f"resnet,{gpu},{size},{size * ms},250W" for gpu, ms in (("a40", 1), ("v100", 2)) for size in (64, 128)]
    table = writing("runs.csv", "\n".join(["model,gpu,batch_size,latency,power_limit", *rows]))
    check = "assert plan.shares == (128, 64)\n"
    script = writing("blocks.py", *python_blocks("docs/profiles.md"), check, *python_blocks("docs/tuning.md"))
    run(f"{ELSEWHERE}{table}{script}python blocks.py")


def test_the_python_block_that_meters_a_kernel(run):
    zone = "/sys/class/powercap/intel-rapl:0"
    files = f"cd {zone} && echo package-0 > name && echo 262143328850 > max_energy_range_uj && echo 0 > energy_uj"
    uses_energy = f"os.system('sleep 0.1; echo 9000000000 1<> {zone}/energy_uj')"
    kernel = f"import os\ndef kernel(): {uses_energy}\n"
    script = writing("block.py", kernel, *python_blocks("docs/measuring.md"))
    with isolated("mount -t tmpfs none /sys/class", f"mkdir -p {zone}", files) as inside:
        run(ELSEWHERE + script + inside("HETOPT_RESULT_FILE=result python block.py; grep energy_j= result"))


# What the blocks on MPI leave to the reader's program.
AROUND_MPI = """
import numpy
from mpi4py import MPI
rows, columns, has_gpu, total_rows, steps = 40, 3, MPI.COMM_WORLD.rank == 1, 100, 6
matrix = numpy.ones((rows, columns))
load_rows = lambda offset, share: numpy.ones((share, columns))
exchange_halos = lambda rows: (None, None)
relax = lambda rows, above, below: numpy.sqrt(rows)
"""


def test_the_python_blocks_for_mpi(run, mpi, inside):
    table = writing("dgemm.csv", "processor,size,time_s,energy_j\ncpu,10,3,3\ngpu,30,3,9")
    script = writing("blocks.py", AROUND_MPI, *python_blocks("docs/mpi.md"))
    start = inside(f"{mpi.launcher} -n 2 python -m mpi4py blocks.py")
    run(f"{ELSEWHERE}{table}{script}hetopt profiles put dgemm dgemm.csv\n{start}")


def test_the_examples_for_mpi(run, mpi, inside):
    launch = f"hetopt run --profiles examples/paper.csv --size 4 --launcher '{mpi.launcher}' --"
    commands = f"""
        {launch} python examples/matmul.py
        {launch} python examples/fft2d.py
        {mpi.compiler} -I"$(python -m hetopt.include)" examples/pi.c -o pi
        {launch} ./pi
        {mpi.launcher} -n 2 python examples/stencil.py --rows 301 --columns 200 --steps 12
    """
    run(ELSEWHERE + inside(commands))


def test_the_blocks_and_the_example_for_pytorch(run, inside):
    pytorch()
    launch = "GLOO_SOCKET_IFNAME=lo hetopt run --learn --profiles net.csv --processors cpu,gpu --torch"
    commands = f"""
        {launch} --size 128 -- python blocks.py
        {launch} --size 40 -- python examples/train.py --samples 200 --epochs 1
    """
    run(ELSEWHERE + writing("blocks.py", *python_blocks("docs/pytorch.md")) + inside(commands))


def test_the_demo_and_the_synthetic_profiles(run):
    run("examples/demo.sh\npython examples/synthetic.py | cmp - examples/synthetic.csv")


def test_the_example_in_ruby_with_stubs_of_that_commit(run):
    ruby, protoc = program("ruby", "ruby ruby-grpc"), program("protoc", "protobuf-compiler")
    if subprocess.run([ruby, "-r", "grpc", "-e", ""], check=False, capture_output=True).returncode:
        missing("gRPC for Ruby: apt-get install ruby-grpc")
    plugin, proto = program("grpc_ruby_plugin", "protobuf-compiler-grpc"), files_of(SECOND) / "proto"
    commands = f"""
        {protoc} -I {proto} --ruby_out=. --grpc_out=. --plugin=protoc-gen-grpc={plugin} {proto}/hetopt/v1/*.proto
        hetopt profiles put paper examples/paper.csv
        ruby -I . examples/plan.rb paper 4 3
    """
    run(ELSEWHERE + commands)
