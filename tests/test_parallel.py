import multiprocessing
import os
import socket
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client

import gaga_bayes as gb
from gaga_bayes.parallel import Executor
from tests.helpers import paper_fit

pytestmark = pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A scheduler and two workers, each a process of its own, started as the manual says."""
    address, dask = f"tcp://127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path_factory.mktemp("dask")}
    started = [
        subprocess.Popen(c, **quiet) for c in ([*dask, "scheduler", "--port", str(port), *local], worker, worker)
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def data():
    return gb.simulate(n_features=200, sizes=[4, 4, 4], seed=1).data


def fatal_once(marker):
    """Work that kills the first process to reach task 3. As a closure it is sent whole, and needs no import."""

    def work(task):
        if task == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return task**2

    return work


def test_a_cluster_gives_the_local_results(address, data):
    def results(**where):
        fit = paper_fit(data, bootstrap=4, permutations=4, seed=1, **where)
        contrasts = gb.fit_contrasts(data, contrasts="all", method="em", seed=1, **where)
        tables = [gb.plan(fit, sizes=8, simulations=30, seed=1, **where).table, gb.cross_validate(fit, **where).table]
        return fit.summary(), [table.to_csv() for table in (*tables, *(one.genes() for one in contrasts.values()))]

    assert results(scheduler=address) == results(workers=1)


def test_a_clients_errors_reach_the_caller_and_it_stays_open(address, data):
    with Client(address, set_as_default=False) as client:
        with pytest.raises(gb.InputError, match=r"B_vs_A: --model must be"):
            gb.fit_contrasts(data, contrasts=[("A", "B")], model="none", scheduler=client)
        assert client.status == "running"
        stated = {"hyperparameters": {"mu": 30}, "n_features": 50, "sizes": 3, "simulations": 12, "seed": 1}
        assert gb.plan(scheduler=client, **stated).table.equals(gb.plan(workers=1, **stated).table)


def test_a_cluster_survives_the_loss_of_a_worker(address, tmp_path):
    found = Executor(scheduler=address).map(fatal_once(tmp_path / "died"), range(8), label="")
    assert found == [k**2 for k in range(8)]
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("own_client", [False, True])
def test_an_empty_cluster_is_waited_for_until_its_scheduler_is_lost(tmp_path, own_client):
    address, local = f"tcp://127.0.0.1:{(port := free_port())}", ["--host", "127.0.0.1", "--no-dashboard"]
    command = [sys.executable, "-m", "dask", "scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0"]

    def kill_once_it_has_the_tasks():
        while len(client.who_has()) < 3:
            time.sleep(0.05)
        scheduler.kill()

    with subprocess.Popen([*command, *local], stderr=subprocess.DEVNULL, cwd=tmp_path) as scheduler:
        try:
            with Client(address, timeout=90, set_as_default=False) as client:
                with pytest.warns(gb.FitWarning, match="no workers"):
                    executor = Executor(scheduler=client if own_client else address)
                threading.Thread(target=kill_once_it_has_the_tasks, daemon=True).start()
                with pytest.raises(gb.InputError, match="scheduler was lost"):
                    executor.map(abs, range(2), label="")
        finally:
            scheduler.kill()


def test_local_processes_survive_the_loss_of_one(tmp_path):
    assert Executor(2).map(fatal_once(tmp_path / "died"), range(8), label="") == [k**2 for k in range(8)]
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_no_address_is_refused(scheduler):
    with pytest.raises(gb.InputError, match="is not a scheduler"):
        Executor(scheduler=scheduler)


def test_spawned_chains_give_the_same_draws(data, monkeypatch):
    options = {"method": "nuts", "chains": 2, "draws": 20, "tune": 20, "seed": 1}
    alone = paper_fit(data, workers=1, **options)
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none=False: "spawn")
    assert paper_fit(data, workers=2, **options).trace.equals(alone.trace)
