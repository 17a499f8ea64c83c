"""Each fault ends with the trials of an undisturbed run."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, WorkerPlugin

import q2237dask
from q2237dask import InputError
from q2237dask.cluster.handle import RunHandle
from q2237dask.search.graphs.execute import batch_graph
from q2237dask.search.stored.search_folder import SearchFolder
from tests.builders import same_trials
from tests.cluster.slurm import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


@pytest.fixture
def again(tiny_run, tmp_path, client):
    def run(cluster=client, **overrides):
        changes = {key.replace("__", "."): value for key, value in overrides.items()}
        out = tmp_path / "run"
        return q2237dask.run(
            tiny_run.config, out=out, cluster=cluster, overrides=changes, quiet=True
        )

    return run


@pytest.fixture
def copy(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.path, tmp_path / "run")


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("checkpoints/*.npz")}


def test_a_larger_budget_adds_batches_and_redoes_none(tiny_run, again, client):
    before = written(again(search__batches=2).path)
    extended = again(client.scheduler.address)
    assert before.items() < written(extended.path).items()
    assert same_trials(extended, tiny_run)
    assert extended.summary["posterior"] == tiny_run.summary["posterior"]


def test_a_worker_killed_in_a_task(tiny_run, again, tmp_path):
    mark = tmp_path / "killed"

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            if finish == "executing" and key[0].startswith("search") and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        client.register_plugin(DieOnce())
        assert same_trials(again(client), tiny_run)
    assert mark.exists()


def test_the_client_killed_at_each_stage(tiny_run, again, client, tmp_path):
    out = tmp_path / "run"
    command = [
        sys.executable,
        "-m",
        "q2237dask",
        "run",
        tiny_run.path / "config.toml",
        "--out",
        out,
    ]
    command += ["--cluster", client.scheduler.address]
    for sign in ("patterns.zarr", "checkpoints/*.npz", "trials.zarr", "posterior.zarr"):
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                wait_for(lambda sign=sign: any(out.glob(sign)) and SearchFolder(out).in_use(), sign)
                process.send_signal(signal.SIGSTOP)
                assert process.poll() is None
                assert q2237dask.status(out)["state"] == "running"
                with pytest.raises(InputError, match="another run is using"):
                    again()
            finally:
                process.kill()
        assert q2237dask.status(out)["state"] == "stopped"
    assert same_trials(again(), tiny_run)
    assert q2237dask.status(out)["state"] == "finished"


def test_a_task_run_twice(tiny_run, copy, again):
    before = written(copy)
    batch_graph(RunHandle.start(copy), SearchFolder(copy).problem(), 1).compute(scheduler="sync")
    assert written(copy) != before
    assert same_trials(again(), tiny_run)


def test_a_full_disk(tiny_run, again, tmp_path, monkeypatch):
    save = np.savez

    def fill_up(file, **arrays):
        if arrays["draw_batch"][0] < 2:
            return save(file, **arrays)
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        with pytest.raises(OSError, match="No space left"):
            again()
        assert q2237dask.status(tmp_path / "run")["batches_done"] <= 2
    assert same_trials(again(), tiny_run)


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 9)])
def test_damage_is_noticed_and_remade(tiny_run, copy, again, damage):
    name = str(tiny_run.fits["animation"].values[0])
    damage(copy / "trials.zarr/chi2/0")
    damage(copy / "patterns.zarr" / name / "microlensing_mag/0.0.0.0")
    damage(copy / "checkpoints/0000001.npz")
    with pytest.raises(InputError, match="missing or cut short"):
        q2237dask.open_run(copy).animation(name)
    with pytest.raises(InputError, match="missing or cut short"):
        q2237dask.write_report(copy)
    assert q2237dask.status(copy)["batches_done"] == 3
    assert same_trials(mended := again(), tiny_run)
    assert mended.animation(name).equals(tiny_run.animation(name))


def test_an_unfinished_run_has_a_status_and_a_report(copy, monkeypatch):
    monkeypatch.undo()
    for path in [*copy.glob("[ft]*.zarr"), copy / "posterior.zarr"]:
        shutil.rmtree(path)
    (copy / "checkpoints/0000001.npz").unlink()
    found = q2237dask.status(copy)
    assert (found["state"], found["batches_done"], found["batches"]) == ("stopped", 3, 4)
    assert "unfinished: 3 of 4" in q2237dask.write_report(copy)["warnings"][0]
    assert "no refined fits yet" in (copy / "report.html").read_text()


def test_a_newer_format_is_refused(copy, again):
    manifest = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    for attempt in (again, lambda: q2237dask.open_run(copy)):
        with pytest.raises(InputError, match=r"format version 99.*upgrade"):
            attempt()
