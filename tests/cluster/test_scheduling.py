"""Where work runs, how much is submitted at once, and what is refused."""

import base64
import shutil
from collections import Counter
from types import SimpleNamespace

import pytest
from dask.delayed import delayed
from distributed import Client

import q2237dask
from q2237dask import InputError
from q2237dask.cluster.connection import Connection, cluster_to_start, connect
from q2237dask.cluster.dashboard import page_address
from q2237dask.cluster.handle import RunHandle
from q2237dask.cluster.submission import run_graphs
from q2237dask.report.live import render_live
from q2237dask.search.graphs.execute import batch_graph
from q2237dask.search.graphs.watch import Watch
from q2237dask.search.stored.search_folder import SearchFolder
from tests.builders import AWKWARD_NAME, same_trials
from tests.cluster.slurm import wait_for


def received(dask_worker):
    return [key[0] for one in dask_worker.transfer_incoming_log for key in one["keys"]]


@pytest.mark.slow
def test_two_workers_give_the_same_trials_and_move_no_pattern(tiny_run, tmp_path, no_figures):
    with connect(None, cluster_to_start(None, 2)) as connection:
        client = connection.client
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        run = q2237dask.run(tiny_run.config, out=tmp_path / "run", cluster=client, quiet=True)
        moved = {key.split("-")[0] for keys in client.run(received).values() for key in keys}
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert same_trials(run, tiny_run)
    assert min(executed.values()) > 0
    assert moved <= {"search"}


def test_a_scheduler_of_ones_own_steals_no_work_until_the_run_is_over():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=0, processes=False, protocol="tcp", **local) as client:
        running = client.cluster.scheduler.periodic_callbacks
        for cluster in (client, client.scheduler.address):
            with connect(cluster, None):
                assert "stealing" not in running
            assert running["stealing"].is_running()


def test_a_batch_is_a_small_graph_named_for_its_stages(tiny_run):
    graph = batch_graph(RunHandle("", "token"), SearchFolder(tiny_run.path).problem(), 0)
    stages = Counter(key[0].removesuffix("-token") for key in graph.dask)
    assert stages == {"shoot": 2, "convolve": 4, "search": 4, "save": 1}


def test_work_is_submitted_a_window_at_a_time(client):
    taken = []
    graphs = (taken.append(number) or delayed(abs)(number) for number in range(60))
    results = run_graphs(Connection(client), graphs)
    ahead = [len(taken) - done for done, _ in enumerate(results)]
    assert len(ahead) == 60
    assert max(ahead) <= 6


@pytest.mark.slow
def test_the_dashboard_shows_the_science(awkward_run, client, tab, tmp_path):
    folder = SearchFolder(awkward_run.path)
    with Watch(folder, folder.problem(), folder.finished_batches(4)).shown_on(client, render_live):

        def page():
            tab.open(page_address(client), 1100)
            text = tab.evaluate("document.body.innerText")
            return "From 4 batches" in text and text

        text = wait_for(page, "the posterior so far")
    assert AWKWARD_NAME in text
    assert f"{awkward_run.summary['segments']['late']['effective_draws']:.1f}" in text
    assert tab.evaluate("document.querySelectorAll('svg .posterior').length") == 4 * 14
    assert tab.complaints() == []
    (tmp_path / "science.png").write_bytes(
        base64.b64decode(tab.call("Page.captureScreenshot")["data"])
    )


def test_a_run_that_cannot_fit_is_refused_before_it_starts(tiny_run, tmp_path, monkeypatch):
    (small := tmp_path / "small.yaml").write_text("local: {n-workers: 2, memory-limit: 1GiB}")
    options = {"out": tmp_path / "run", "cluster": small}
    with pytest.raises(InputError, match=r"a worker needs .* lower animation\.pixels"):
        q2237dask.run(tiny_run.config, overrides={"animation.pixels": 8192}, **options)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"GiB of disk.*lower search\.batches"):
        q2237dask.run(tiny_run.config, **options)
    assert not (tmp_path / "run").exists()
