"""Job-queue profiles, against scripts that stand in for Slurm's commands."""

import contextlib
import json
import os
import signal
import sys
from pathlib import Path

import dask
import pytest

import sweep

# At the walltime, counted from the job's first run, Slurm signals each of its processes.
JOB = """
import os, subprocess, sys, time, psutil
job = psutil.Popen(["bash", sys.argv[1]], env=os.environ | {"BEGAN": f"{sys.argv[1]}.began"})
while job.poll() is None and not os.path.exists(f"{sys.argv[1]}.began"):
    time.sleep(0.05)
if job.poll() is None:
    time.sleep(float(open("walltime").read()))
    family = job.children(recursive=True)
    family.pop().terminate()
    time.sleep(0.5)
    os.killpg(0, 15)
"""
DASK_WAITS = {
    "distributed.deploy.lost-worker-timeout": "0.2s",
    # So short that the number of jobs follows the count of runs left, which cannot waver.
    "distributed.adaptive.target-duration": "0.1s",
}


@pytest.fixture
def queue(write, monkeypatch, tmp_path, shorten):
    """Runs a sweep of `count` runs, each of `pause` seconds, through the stand-ins."""
    shorten(JOB_POLL=0.05, SQUEUE_POLL=0.1, CLUSTER_POLL=0.2, WORKER_POLL=0.1, DISPATCH_POLL=0.05)
    commands = {
        "sbatch": f"cp $1 $$.job; setsid {sys.executable} job.py {tmp_path}/$$.job >/dev/null 2>&1 "
        "</dev/null & echo $! >$$.pid; echo Submitted batch job $$",
        "scancel": "touch $1.cancelled; kill -9 -$(cat $1.pid)",
        "squeue": "exit 1",
    }
    for name, script in commands.items():
        write(f"bin/{name}", f"#!/bin/sh\n{script}").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    write("job.py", JOB)
    write("mine.py", """
        import os, time
        def solve(i, pause):
            open(os.environ["BEGAN"], "w").close()
            time.sleep(pause)
            return {"y": i}
    """)  # fmt: skip
    local = ["--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"]

    def queue(count, pause, walltime=1000, jobs=1, **options):
        write("walltime", str(walltime))
        options = {"memory": "1GB", "nanny": False, "worker_extra_args": local} | options
        keys = {"type": "slurm", "listen": "127.0.0.1", "jobs": jobs, "options": options}
        write("cluster.yaml", json.dumps({"profiles": {"q": keys}}))
        study = {"grid": {"i": range(count), "pause": pause}, "solvers": {"s": "mine:solve"}}
        with dask.config.set(DASK_WAITS):
            return sweep.run(study, "s.zarr", cluster="q")["s"]

    yield queue
    for file in Path().glob("*.pid"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(file.read_text()), signal.SIGKILL)


def submitted():
    return sorted(path.stem for path in Path().glob("*.job"))


def test_jobs_are_replaced_at_their_walltime(queue):
    cube = queue(5, 0.4, walltime=1.4)
    assert (cube.status == "ok").all()
    assert len(submitted()) > 1
    assert submitted() == sorted(path.stem for path in Path().glob("*.cancelled"))


def test_jobs_that_keep_dying_without_progress_stop_the_sweep(queue):
    with pytest.raises(sweep.SweepError, match=r"3 jobs in a row ended .* longer walltime"):
        queue(5, 100, walltime=0.1)


def test_jobs_that_fail_before_a_worker_comes_stop_the_sweep(queue, write):
    write("bin/squeue", "#!/bin/sh\nfor job in *.job; do echo ${job%.job} FAILED; done")
    with pytest.raises(sweep.SweepError, match="ended as FAILED before a worker of it came"):
        queue(1, 0, python="/nonexistent")


def test_jobs_follow_the_work_that_is_left(queue):
    queue(2, 0, jobs=[1, 3])
    assert len(submitted()) == 1
    assert (queue(20, 0.3, jobs=[0, 3]).sel(pause=0.3).status == "ok").all()
    assert len(submitted()) == 1 + 3


@pytest.mark.parametrize(("options", "workers"), [({}, 32), ({"processes": 4}, 4)])
def test_dask_s_configuration_sizes_a_job_and_a_refusal_is_quoted(queue, write, options, workers):
    write("bin/sbatch", "#!/bin/sh\ncp $1 script; echo no such partition >&2; exit 1")
    with (
        dask.config.set({"jobqueue.slurm.cores": 32}),
        pytest.raises(sweep.InputError, match=r"slurm took no job.*no such partition"),
    ):
        queue(1, 0, **options)
    assert "--cpus-per-task=32" in Path("script").read_text()
    assert f"--nworkers {workers} " in Path("script").read_text()


def test_each_task_of_a_job_array_has_a_worker_of_its_own_name(queue, write):
    write("bin/sbatch", """
        #!/bin/sh
        cp $1 $$.job
        setsid sh -c "TASK=1 bash $$.job & TASK=2 bash $$.job & wait" >>log 2>&1 </dev/null &
        echo $! >$$.pid; echo Submitted batch job $$
    """)  # fmt: skip
    write("mine.py", """
        import glob, os, time
        def solve(i, pause):
            open(f"{os.environ['TASK']}.task", "w").close()
            for _ in range(20):
                time.sleep(pause * (len(glob.glob("*.task")) < 2))
            return {"task": int(os.environ["TASK"])}
    """)  # fmt: skip
    cube = queue(30, 0.1, name="w-$TASK")
    assert set(cube.task.values.ravel()) == {1, 2}
    assert len(submitted()) == 1


def test_more_processes_than_cores_are_not_refused(queue, write):
    write("bin/sbatch", "#!/bin/sh\ncp $1 script; exit 1")
    refused = pytest.raises(sweep.InputError, match="slurm took no job")
    with dask.config.set({"jobqueue.slurm.processes": 8}), refused:
        queue(1, 0, cores=2)
    assert "--nthreads 1 " in Path("script").read_text()
    assert "--nworkers 2 " in Path("script").read_text()
    refused = pytest.raises(sweep.InputError, match="slurm took no job")
    with pytest.warns(UserWarning, match="a job of 1 core has 4 processes"), refused:
        queue(1, 0, processes=4)
    assert "--nworkers 4 " in Path("script").read_text()
