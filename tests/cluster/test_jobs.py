"""Runs through a real SLURM, and through its PBS wrappers."""

import signal
import socket
import ssl
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.cluster.connection import cluster_to_start, connect
from tests.builders import same_trials
from tests.cluster.slurm import ask, jobs, wait_for
from tests.surveys.tables import Tables

pytestmark = pytest.mark.usefixtures("no_figures")


def run(tiny_run, cluster, out="run"):
    return q2237dask.run(tiny_run.config, out=out, cluster=cluster, quiet=True)


def test_a_cancelled_job_is_replaced_and_the_trials_are_the_same(
    slurm, tiny_run, cluster_file, tmp_path, monkeypatch
):
    monkeypatch.setattr("q2237dask.cluster.jobs._GRACE_SECONDS", 2.0)
    cancelled = []

    def cancel_after_the_first_batch(watch, done):
        if not cancelled:
            cancelled.extend(jobs())
            ask("scancel", "--full", "--signal=KILL", *cancelled)
            wait_for(lambda: not jobs(), "the job to end")

    monkeypatch.setattr("q2237dask.search.graphs.watch.Watch.add", cancel_after_the_first_batch)
    assert same_trials(run(tiny_run, cluster_file(cores=2, memory="4GiB")), tiny_run)
    assert len(list(tmp_path.glob("logs/*.err"))) > 1
    assert not jobs()
    assert not list(tmp_path.glob(".q2237dask-*"))


def test_pbs_gives_the_same_trials(slurm, tiny_run, cluster_file):
    assert same_trials(run(tiny_run, cluster_file("pbs")), tiny_run)
    wait_for(lambda: not jobs(), "the job to be cancelled", 10)


def test_a_survey_from_tables_goes_through_the_queue(slurm, cluster_file, tmp_path, monkeypatch):
    monkeypatch.setattr("q2237dask.api.survey.MOST_CHECKED_FIRST", 0)
    monkeypatch.setattr("q2237dask.api.survey._FEWEST_BATCHES", 2)
    file = Tables(tmp_path, count=4).write()
    found = q2237dask.survey(file, out="out", cluster=cluster_file(), quiet=True)
    assert found["failed"] == []
    assert list(tmp_path.glob("logs/*.err"))
    assert q2237dask.likelihood("out", "mean_mass_msun").sizes["lens"] == 4
    wait_for(lambda: not jobs(), "the job to be cancelled", 10)


def test_a_worker_at_its_walltime_is_replaced_and_strangers_are_refused(
    slurm, cluster_file, monkeypatch
):
    monkeypatch.setattr("q2237dask.cluster.jobs._GRACE_SECONDS", 1.0)
    path = cluster_file(walltime="00:00:06")
    with connect(path, cluster_to_start(path, None)) as connection:
        first = set(wait_for(connection.workers, "a worker"))
        wait_for(lambda: set(connection.workers()) - first, "another worker")

        address = urlsplit(connection.client.scheduler.address)
        assert address.scheme == "tls"
        assert urlsplit(connection.client.dashboard_link).hostname == "127.0.0.1"
        stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
        with (
            socket.create_connection((address.hostname, address.port), timeout=30) as plain,
            pytest.raises((ssl.SSLError, ConnectionError)),
            stranger.wrap_socket(plain, suppress_ragged_eofs=False) as secured,
        ):
            secured.recv(1)  # a scheduler greets whoever it accepts


def test_ctrl_c_cancels_the_jobs(slurm, tiny_run, cluster_file):
    # A test runner may ignore Ctrl-C, and its children would. preexec_fn is not safe beside JAX.
    start = "from signal import *; signal(SIGINT, default_int_handler)\n"
    start += "from q2237dask.cli import main; main()"
    command = [sys.executable, "-c", start, "run", tiny_run.path / "config.toml"]
    command += ["--out", "run", "--cluster", cluster_file(queue="closed"), "--workers", "2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        wait_for(lambda: len(jobs()) == 2, "two jobs")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert not jobs()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queue": "nowhere"}, "sbatch rejected the job: .*partition"),
        ({"queue": "closed", "timeout": "2s"}, "the queue gave no workers in 2 s"),
    ],
)
def test_a_queue_that_gives_nothing_says_why(slurm, tiny_run, cluster_file, options, message):
    with pytest.raises(InputError, match=message):
        run(tiny_run, cluster_file(**options))
    assert not jobs()


def test_a_folder_that_workers_cannot_see_is_named(slurm, tiny_run, cluster_file):
    # This path leads to each process's own working folder, as a node's local disk would.
    with pytest.raises(InputError, match="cannot see /proc/self/cwd/run"):
        run(tiny_run, cluster_file(**{"job-script-prologue": ["cd logs"]}), "/proc/self/cwd/run")


def test_a_missing_sbatch_is_named(tiny_run, cluster_file, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="sbatch is not on the PATH"):
        run(tiny_run, cluster_file())


@pytest.mark.parametrize(
    ("kind", "line"), [("slurm", "#SBATCH --mem=64G"), ("pbs", "#PBS -l walltime")]
)
def test_the_shipped_files_give_job_scripts(kind, line):
    script = q2237dask.job_script(f"cluster_configs/{kind}.yaml")
    assert line in script
    assert "tls://SCHEDULER:PORT" in script
    assert "--lifetime 12960s" in script


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coers": 2}, "did you mean cores"),
        ({"walltime": 1.5}, "walltime must be text in quotes"),
        ({"memory": 16}, "a size such as 8GiB"),
        ({"partition": "long"}, "partition: unknown key"),
        ({"cores": 0}, "cores must be a whole number"),
        ({"job-extra": {"qos": "long"}}, "job-extra must be a list"),
        ({"log-directory": "$NOT_SET_HERE/logs"}, "log-directory needs the variable NOT_SET_HERE"),
        ({"memory": "lots"}, "a size such as 8GiB"),
        ({"memory": None}, "memory is required"),
        ({"name": "a\ntouch b"}, "name must be one line"),
        ({"timeout": "soon"}, "a time such as 6h"),
    ],
)
def test_mistakes_in_a_cluster_file_name_the_key(cluster_file, options, message):
    with pytest.raises(InputError, match=message):
        q2237dask.job_script(cluster_file(**options))
