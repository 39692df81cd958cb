"""No share is lost or done twice when launches are mixed or put inside each other, and right ones still start."""

import shlex

import pytest

from hetopt import BadInput
from hetopt_launch.guards.program import check_program, check_script
from hetopt_launch.launcher_flags import LauncherFlags
from tests.support.commands import PAPER_EXAMPLE, hetopt, stand_in
from tests.support.daemon import wait_for
from tests.support.launches import SHOW, our_lines, refusal, shown

RUN = f"hetopt run --profiles {PAPER_EXAMPLE} --size 4"
SHARE = ("sh", "-c", 'echo "rank|$HETOPT_SHARE"')
PLAN = "--hetopt-app=mixed --hetopt-size=40 --hetopt-processors=cpu,gpu"


def shares(done):
    assert done.returncode == 0, done.stderr
    return sorted(int(line.removeprefix("rank|")) for line in done.stdout.splitlines() if line.startswith("rank|"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mpirun -n 1 ./a : -n 1", ":"), ("aprun -n 1 ./a : -n 1", ":"), ("mpirun --app FILE", "--app"),
        ("mpiexec -configfile FILE", "-configfile"), ("mpiexec --configfile=FILE", "--configfile"),
        ("srun -n2 --multi-prog", "--multi-prog"), ("env A=b srun --multi FILE", "--multi"),
        ("srun -n1 ./a : -n1", "./a :"), ("srun -n 1 : --label a -n 1 : -n1", "a :"), ("srun -lK a : -n1", "a :"),
        ("srun --switch-of-a-plugin /bin/true : -n1", "/bin/true :"),
        ("srun -n1 : -n2", None), ("srun -C gpu -n 1 --task-prolog /bin/true : -J a -n1 valgrind", None),
        ("mpiexec -genv SEPARATOR : -n 2", None), ("mpirun -n 2 apptainer exec --app solver image.sif", None),
    ],
)  # fmt: skip
def test_a_launcher_s_line_that_starts_other_programs(line, cause):
    assert LauncherFlags(line.replace("FILE", __file__).split()).other_programs == cause


@pytest.mark.parametrize("launcher", ["mpirun -n 1 ./a : -n 3", "srun --multi-prog", "torchrun --nnodes 2"])
def test_such_a_launcher_is_not_started(launcher):
    line = refusal(hetopt(*RUN.split()[1:], "--launcher", launcher, "--", *SHOW), 2)
    assert "programs of its own" in line or "only on this host" in line


@pytest.mark.parametrize(
    "program",
    [
        "torchrun --nproc-per-node 2 train.py", "torchrun --nproc_per_node=gpu train.py", "torchrun --nnodes=2 a.py",
        "python3 -u -m torch.distributed.run --nproc-per-node=2 a.py", "accelerate launch a.py", "deepspeed a.py",
        "/opt/bin/mpirun -np 2 ./a -n 1", "mpiexec.hydra ./a", "mpirun -n 1 ./a : -n 1 ./b", "srun -n2 ./a -n 1",
        "srun -N2 ./a", "flux run -n 4 ./a", "env A=b timeout 60 mpirun -n 2 ./a", "uv run torchrun --nproc 2 a.py",
        "bash -lc 'cd work && A=b mpirun -n 2 ./a'", "sh -c '# first\nif true; then exec srun -n 2 ./a; fi'",
    ],
)  # fmt: skip
def test_a_program_that_starts_several_ranks_is_refused(program):
    with pytest.raises(BadInput, match="several processes; remedy"):
        check_program(shlex.split(program), "remedy")


@pytest.mark.parametrize(
    "program",
    [
        "torchrun train.py", "torchrun --nproc-per-node 1 --nnodes 1 a.py", "mpirun -n 1 ./a -n 2", "srun -n1 ./a -N2",
        "srun ./a", "flux run ./a", "accelerate launch --num_processes 1 a.py", "./a --launcher mpirun", "echo srun",
        "sh -c 'echo \"a; mpirun\"; command -v srun'", "sh -c 'unclosed \"'", "python a.py -m torchrun",
        "bash", "flux jobs",
    ],
)  # fmt: skip
def test_a_program_that_is_one_process_is_not(program, monkeypatch):
    for name in ("SLURM_NTASKS", "SLURM_NNODES"):
        monkeypatch.delenv(name, raising=False)
    assert check_program(shlex.split(program), "") is None


@pytest.mark.parametrize("program", ["FILE", "bash -e FILE", "timeout 60 FILE --epochs 2"])
def test_a_script_that_is_sure_to_start_several_ranks_is_refused(tmp_path, program):
    stand_in(tmp_path, "job", "# if it's there\ncd work || exit\nexec torchrun \\\n --nproc-per-node 2 train.py")
    with pytest.raises(BadInput, match="script runs torchrun"):
        check_script(program.replace("FILE", str(tmp_path / "job")).split(), "remedy")


@pytest.mark.parametrize(
    ("script", "warned"),
    [
        ("if false; then mpirun -n 2 ./a; fi", True), ('[ -n "$A" ] && mpirun -n 2 ./a', True),
        ("cat >/dev/null <<END\nsrun -n 4 ./a\nEND", True), ("# mpirun -n 2 ./a\necho mpirun >/dev/null", False),
    ],
)  # fmt: skip
def test_a_script_that_may_not_do_so_is_run(tmp_path, script, warned):
    stand_in(tmp_path, "job", f"{script}\n{shlex.join(SHARE)}")
    done = hetopt(*RUN.split()[1:], "--", tmp_path / "job")
    assert shares(done) == [0, 0, 2, 2]
    assert ["script may run" in line for line in our_lines(done)] == [True] * warned


def test_the_command_refuses_such_a_program_unless_told_otherwise(tmp_path):
    (tmp_path / "torchrun").symlink_to("/bin/echo")
    program = ["--", tmp_path / "torchrun", "--nproc-per-node", 2, "{share}"]
    assert "runs torchrun" in refusal(hetopt(*RUN.split()[1:], *program), 2)
    assert len(hetopt(*RUN.split()[1:], "--allow-nesting", *program).stdout.splitlines()) == 4


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ("RANK=0 WORLD_SIZE=2 TORCHELASTIC_RUN_ID=none", True), ("RANK=0 WORLD_SIZE=2", False),
        ("FLUX_TASK_RANK=0 FLUX_JOB_SIZE=2", True), ("FLUX_TASK_RANK=0 FLUX_JOB_SIZE=1", False),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=2", True), ("PALS_RANKID=1 PALS_LOCAL_SIZE=1", True),
        ("HETOPT_SHARE=1 HETOPT_SIZE=4", True),
        ("SLURM_STEP_ID=4294967290 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4", False),
    ],
)  # fmt: skip
def test_under_the_variables_of_launchers_that_are_not_installed(variables, refused):
    done = hetopt(*RUN.split()[1:], "--", *SHARE, env=dict(word.split("=") for word in variables.split()))
    if refused:
        assert "--allow-nesting" in refusal(done, 2)
    else:
        assert shares(done) == [0, 0, 2, 2]


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("flux", "FLUX_TASK_RANK=$rank FLUX_JOB_SIZE=$count"),
        ("mpiexec", "PALS_RANKID=$rank PALS_LOCAL_SIZE=$count"),
        ("torchrun", "RANK=$rank WORLD_SIZE=$count LOCAL_WORLD_SIZE=$count TORCHELASTIC_RUN_ID=none"),
    ],
)
def test_ranks_find_their_seats_under_stand_ins_for_those_launchers(tmp_path, name, variables):
    flags = 'count=$2; shift 2; [ "$1" = --no-python ] && shift'
    (tmp_path / name).write_text(f'#!/bin/sh\n{flags}\nfor rank in 0 1 2 3; do {variables} "$@" & done; wait\n')
    (tmp_path / name).chmod(0o755)
    done = hetopt(*RUN.split()[1:], "--launcher", tmp_path / name, "--", *SHOW, env={"TMPDIR": str(tmp_path)})
    assert shown(done, 4).plan["shares"] == [2, 0, 2, 0]
    assert not list(tmp_path.glob("hetopt*"))


def test_hetopt_run_as_several_tasks_of_srun_is_refused_once(site):
    assert "one of several ranks" in refusal(site.run(f"srun -N2 -n3 {RUN} --", *SHARE), 2)
    assert shares(site.run(f"srun -n2 {RUN} --allow-nesting --", *SHARE)) == [0, 0, 0, 0, 2, 2, 2, 2]


def test_a_rank_below_a_script_speaks_for_itself(site):
    script = f"[ $SLURM_PROCID = 0 ] || {RUN} -- true; exit $?"
    assert "one of several ranks" in refusal(site.run("srun -n2 sh -c", script), 2)


def test_hetopt_run_as_ranks_of_mpirun_needs_to_be_the_only_one(site, mpi):
    several, one = (site.run(f"{mpi.launcher} -n {count} {RUN} --", *SHARE, env=mpi.env) for count in (2, 1))
    assert "one of several ranks" in refusal(several, 2)
    assert shares(one) == [0, 0, 2, 2]


@pytest.mark.parametrize("outer", ["srun -n1", "salloc -n2", "salloc -N2 -n4 srun -N1 -n1"])
def test_hetopt_run_as_the_only_task_or_in_an_allocation(site, outer):
    assert shares(site.run(f"{outer} {RUN} --", *SHARE)) == [0, 0, 2, 2]


def test_hetopt_run_in_the_terminal_of_a_step_with_several_tasks(site):
    shell = f"srun -n2 --pty sh -c '[ -t 0 ] || exit 0; {RUN} -- echo share={{share}}; exit $?'"
    done = site.run("script -qec", shell, "/dev/null")
    assert (done.returncode, done.stdout.count("share=")) == (0, 4), done.stdout


def test_a_rank_may_divide_its_own_share(site):
    inner = f"hetopt run --app mixed --processors cpu:2 --no-report --size $HETOPT_SHARE -- {shlex.join(SHARE)}"
    assert shares(site.run(f"srun -n2 {PLAN} sh -c", inner, env=site.daemon.env)) == [5, 5, 15, 15]


def test_the_plugin_refuses_a_program_that_starts_several_ranks(site):
    (site.cluster.work / "torchrun").symlink_to("/bin/echo")
    program = "./torchrun --nproc-per-node 2"
    assert "--hetopt-allow-nesting" in refusal(site.run(f"srun -N2 {PLAN} {program}"), 2)
    assert site.run(f"srun -N2 {PLAN} --hetopt-allow-nesting {program}").stdout == "--nproc-per-node 2\n" * 2
    stand_in(site.cluster.work, "train.sh", "mpirun -n 2 ./a")
    assert "script runs mpirun" in refusal(site.run(f"srun -N1 -n2 {PLAN} ./train.sh"), 2)


def test_an_srun_inside_a_planned_task_keeps_that_task_s_share(site):
    assert shares(site.run(f"salloc -n2 {PLAN} srun srun --overlap -n1", *SHARE)) == [10, 30]


@pytest.mark.parametrize("submitter", ["", "srun"])
def test_a_job_submitted_from_a_planned_job_is_a_job_of_its_own(site, submitter):
    """Its script is neither planned as its parent was, nor taken for one of its parent's tasks."""
    work = site.cluster.work
    lines = ["#!/bin/sh -e", "srun sh -c 'echo ${HETOPT_SHARE-no share} ${HETOPT_RESULT_FILE-no file}'"]
    (work / "child.sh").write_text("\n".join([*lines, f"{RUN} -- {shlex.join(SHARE)}"]))
    submit = "[ $SLURM_PROCID != 0 ] || sbatch -n1 -w cpu1 -o child.out child.sh"
    assert site.cluster.batch(f"-n2 -w cpu1 {PLAN}", f"{submitter} sh -c '{submit}'").returncode == 0
    wait_for(lambda: not site.cluster.output("squeue", "--noheader"), "the submitted job to end")
    assert sorted((work / "child.out").read_text().splitlines()) == [
        "no share no file",
        *["rank|0"] * 2,
        *["rank|2"] * 2,
    ]
