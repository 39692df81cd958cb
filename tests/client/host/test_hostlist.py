import os
import subprocess

import pytest

from hetopt import BadInput, LimitExceeded
from hetopt.host.hostlist import compress, expand
from tests.support.needs import program

LISTS = {
    "cpu1": "cpu1",
    "gpu[01-03],cpu1": "gpu01 gpu02 gpu03 cpu1",
    "n[8-11]": "n8 n9 n10 n11",
    "n[098-100,7]": "n098 n099 n100 n7",
    "r[1-2]n[1,3]": "r1n1 r1n3 r2n1 r2n3",
    "b,a,b": "b a b",
    "a1 a2": "a1 a2",
    "n[0-1]": "n0 n1",
}


@pytest.mark.parametrize(("hosts", "names"), [*LISTS.items(), ("n[1-2]-ib", "n1-ib n2-ib"), ("", "")])
def test_names_come_in_the_order_written(hosts, names):
    assert expand(hosts) == names.split()


def test_slurm_reads_them_the_same(tmp_path):
    (tmp_path / "slurm.conf").write_text("ClusterName=test\nSlurmctldHost=localhost\n")
    environment = os.environ | {"SLURM_CONF": str(tmp_path / "slurm.conf")}
    for hosts in LISTS:
        command = [program("scontrol", "slurm-client"), "show", "hostnames", hosts]
        assert subprocess.check_output(command, env=environment, text=True).split() == expand(hosts)


@pytest.mark.parametrize(
    "hosts", ["n[1-2", "n1]", "n[[1]]", "n[]", "n[3-1]", "n[a-b]", "n[1,]", "n[\u0661]", "n\u200b1", "n\udc99"]
)
def test_malformed_lists_are_refused(hosts):
    with pytest.raises(BadInput, match=r"like gpu\[01-16\]"):
        expand(hosts)


@pytest.mark.parametrize(
    "hosts",
    [
        "n[1-999999999999]",
        "a[1-9999]b[1-9999]",
        "n" * 300,
        "x" * 9999 + "[1-999999]",
        "a," * 3_000_000,
        "[1]" * 256,
        "n" * 254 + "[9-10]",
    ],
    ids=len,
)
def test_huge_lists_are_refused_before_they_are_expanded(hosts):
    with pytest.raises(LimitExceeded):
        expand(hosts)


@pytest.mark.parametrize(
    "hosts", ["gpu[01-03,07],cpu1,login,login", "n[8-11,011-012,3]", "r1n[1-2],r2n1", "[1-2]", "a[1,1]"]
)
def test_compressing_gives_back_the_list(hosts):
    assert compress(expand(hosts)) == hosts
