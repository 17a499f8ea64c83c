"""A scheduler and two workers on hosts of their own, which share one folder and speak TLS."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Security

import q2237dask
from tests.builders import same_trials
from tests.cluster.hosts import private_network
from tests.cluster.slurm import wait_for

# The worker pulls its own plug as it starts to search, so the cut always strands an animation.
_CUT = """
import subprocess
from distributed import WorkerPlugin

class Cut(WorkerPlugin):
    done = False

    def transition(self, key, start, finish, **kwargs):
        if finish == "executing" and key[0].startswith("search") and not self.done:
            self.done = True
            subprocess.run("ip link set eth0 down".split(), check=True)

async def dask_setup(worker):
    await worker.plugin_add(Cut())
"""
_RUN = """
import sys
from distributed import Client
import q2237dask.report.page
from q2237dask.cli import main

q2237dask.report.page.render_page = lambda *arguments: ""
with Client(sys.argv[-1], timeout=180) as client:
    client.wait_for_workers(2, timeout=180)
main()
"""


def dask_settings(folder):
    """As docs/clusters.md gives them for a scheduler of one's own."""
    made, prefix = Security.temporary(), "DASK_DISTRIBUTED__COMM__"
    (key := folder / "key.pem").write_text(made.tls_worker_key)
    (certificate := folder / "certificate.pem").write_text(made.tls_worker_cert)
    settings = {f"{prefix}REQUIRE_ENCRYPTION": True, f"{prefix}TLS__CA_FILE": certificate}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        settings |= {f"{prefix}TLS__{role}__KEY": key, f"{prefix}TLS__{role}__CERT": certificate}
    settings["DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING"] = False
    settings[f"{prefix}TIMEOUTS__TCP"] = "11s"  # the least that Dask allows
    return {name: str(value) for name, value in settings.items()}


@pytest.mark.slow
def test_a_link_that_is_cut_and_restored_changes_no_trial(tiny_run, tmp_path):
    (cut := tmp_path / "cut.py").write_text(_CUT)
    environment = os.environ | dask_settings(tmp_path)

    def log(name):
        return (tmp_path / f"{name}.log").read_text()

    with private_network(3) as (login, steady, shaky), ExitStack() as stack:

        def start(name, host, *words):
            (own := tmp_path / name).mkdir()
            file = stack.enter_context((tmp_path / f"{name}.log").open("w"))
            options = {"env": environment | {"TMPDIR": str(own)}, "stdout": file, "stderr": file}
            process = subprocess.Popen(host.command(sys.executable, *words), **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        address = f"tls://{login.address}:8786"
        listen = ["--host", address, "--no-dashboard"]
        start("scheduler", login, "-m", "distributed.cli.dask_scheduler", *listen)
        worker = ["-m", "distributed.cli.dask_worker", address, "--interface", "eth0"]
        worker += ["--protocol", "tls", "--nthreads", 1, "--no-nanny", "--no-dashboard"]
        start("steady", steady, *worker)
        start("shaky", shaky, *worker, "--preload", cut)
        words = ["run", tiny_run.path / "config.toml", "--out", tmp_path / "run"]
        run = start("client", login, "-c", _RUN, *words, "--cluster", address)

        lost = f"Remove worker addr: tls://{shaky.address}"
        wait_for(lambda: lost in log("scheduler") or run.poll() is not None, "the cut to show")
        assert lost in log("scheduler"), log("client")
        shaky.ip("link set eth0 up")
        assert run.wait(timeout=180) == 0, log("client")
    assert same_trials(q2237dask.open_run(tmp_path / "run"), tiny_run)
    assert all(any((tmp_path / name).glob("dask-scratch-space*")) for name in ("steady", "shaky"))
