"""What a launch may use, in the cases that the test cluster cannot have: cgroups, threads, and Slurm's other texts."""

import pytest

from hetopt import BadInput
from hetopt.host.gpus import count_of_gpus, granted_gpus
from hetopt_launch.node.grant import cores_in_slurms_order
from hetoptd.inventory.detecting import from_sinfo


@pytest.mark.parametrize(
    ("env", "granted"),
    [
        ({}, None),
        ({"CUDA_VISIBLE_DEVICES": ""}, {}),
        ({"CUDA_VISIBLE_DEVICES": "3, 1"}, {3: "3", 1: "1"}),
        ({"SLURM_STEP_GPUS": "2,3", "CUDA_VISIBLE_DEVICES": "0,1"}, {2: "0", 3: "1"}),
        ({"SLURM_STEP_GPUS": "2", "CUDA_VISIBLE_DEVICES": "GPU-aa11"}, {2: "GPU-aa11"}),
        ({"SLURM_JOB_GPUS": "1", "SLURM_STEP_ID": "4294967290"}, {1: "1"}),
        ({"SLURM_JOB_GPUS": "1", "SLURM_STEP_ID": "0"}, None),
    ],
)
def test_gpus_go_by_the_nodes_numbers_and_are_shown_by_the_jobs(env, granted):
    assert granted_gpus("nvidia", env) == granted


@pytest.mark.parametrize(
    "env", [{"CUDA_VISIBLE_DEVICES": "GPU-aa11"}, {"SLURM_STEP_GPUS": "2,3", "CUDA_VISIBLE_DEVICES": "0"}]
)
def test_gpus_that_cannot_be_told_apart_are_refused(env):
    with pytest.raises(BadInput, match="CUDA_VISIBLE_DEVICES"):
        granted_gpus("nvidia", env)


def test_slurm_counts_cores_by_package_where_linux_takes_turns(tmp_path):
    """Two packages of two cores with two threads, numbered as on many two-socket servers."""
    (tmp_path / "online").write_text("0-7\n")
    for cpu in range(8):
        (folder := tmp_path / f"cpu{cpu}/topology").mkdir(parents=True)
        (folder / "core_siblings_list").write_text(",".join(map(str, range(cpu % 2, 8, 2))))
        (folder / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}")
    assert cores_in_slurms_order(tmp_path) == [[0, 4], [2, 6], [1, 5], [3, 7]]


@pytest.mark.parametrize(("gres", "count"), [("(null)", 0), ("gpu:a100:4(S:0,1),shard:8", 4), ("gpu:a:1,gpu:b:2", 3)])
def test_gpus_are_counted_in_slurms_list(gres, count):
    assert count_of_gpus(gres) == count


def test_a_draft_from_sinfo_names_processors_by_type_and_joins_like_nodes():
    [group] = from_sinfo("a[1-2]|8|gpu:mi250:2(S:0)\nb1|8|gpu:mi250:2(S:1)\n")
    assert group == {
        "nodes": "a[1-2],b1",
        "slots": [
            {"processor": "cpu", "cpus": "0-5"},
            {"processor": "mi250", "cpus": "6", "gpu": "amd:0"},
            {"processor": "mi250", "cpus": "7", "gpu": "amd:1"},
        ],
    }
