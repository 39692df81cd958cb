"""A step's key is the same on all its nodes and on no other step. Later releases' variables are stand-ins."""

import os

import pytest

from hetopt_launch.slurm_env.allocation import components
from hetopt_launch.slurm_env.step import Step
from tests.support.daemon import wait_for
from tests.support.launches import SHOW, profiles_csv, shown
from tests.support.slurm import Cluster

ASK = ("--hetopt-app=again", "--hetopt-size=40")
STEP = {"JOB_ID": "7", "STEP_ID": "0", "STEP_NODELIST": "a,b", "STEP_TASKS_PER_NODE": "1(x2)"}
HETEROGENEOUS = {"JOB_ID_HET_GROUP_0": "7", "JOB_ID_HET_GROUP_1": "8"}


@pytest.fixture
def slurm_says(monkeypatch):
    def set_variables(**variables):
        env = {f"SLURM_{name}": value for name, value in (STEP | variables).items()}
        monkeypatch.setattr(os, "environ", env | {"SLURMD_NODENAME": "a"})
        return Step.current()

    return set_variables


def test_a_cluster_whose_job_ids_restart_gets_fresh_plans_and_reports(site):
    client, plugstack = site.daemon.client(), (site.cluster.folder / "plugstack.conf").read_text()
    for revision, gpu_s in enumerate([0.01, 0.09], 1):
        site.daemon.put("again", profiles_csv(site.cluster.folder, gpu_s))
        with Cluster() as fresh:
            fresh.set_plugstack(plugstack.replace(str(site.cluster.local), str(fresh.local)))
            done = fresh.run("srun", "-w", "gpu[1-2]", "--ntasks-per-node=2", *ASK, *SHOW)
            assert shown(done, 40).plan["revision"] == revision
            wait_for(lambda n=revision: [run.ranks_reported for run in client.runs("again")] == [4] * n, "the reports")
    assert [run.run_id.rpartition(".")[0] for run in client.runs("again")] == ["test.1.0"] * 2


@pytest.mark.parametrize("mark", ["HETOPT_LAUNCH", "JOB_START_TIME", "JOB_SLUID"])
def test_runs_with_the_same_ids_and_an_inherited_restart_count_differ(slurm_says, mark):
    keys = [slurm_says(RESTART_COUNT="1", **{mark: value}).key for value in ("1", "2", "1")]
    assert keys[0] == keys[2] != keys[1]


def test_what_differs_between_components_is_not_in_the_key(slurm_says):
    steps = (slurm_says(**HETEROGENEOUS, JOB_SLUID=own, JOB_START_TIME=own, SRUN_COMM_PORT=own) for own in "12")
    assert len({step.key for step in steps}) == 1
    assert slurm_says(SRUN_COMM_PORT="1").key == slurm_says(SRUN_COMM_PORT="2").key


def test_a_job_does_not_take_the_components_of_the_one_that_submitted_it(slurm_says):
    step = slurm_says(**HETEROGENEOUS, JOB_NODELIST_HET_GROUP_0="x", JOB_ID="9", JOB_NODELIST="a,b")
    assert (step.component_jobs, [component.nodes for component in components()]) == ((), [["a", "b"]])
