"""Local processes and a real Dask cluster on loopback, each losing a worker in the middle of a run."""

import os
import socket

import pytest

import ctrldesign as cd
import nsopt_core as ns
from ctrldesign.parallel import workers

distributed = pytest.importorskip("distributed")

SMALL = {"problems": 4, "states": 4, "plants": 2, "max_iter": 10}
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


def solvers(fuse):
    """The last one kills the process that is first to remove the file `fuse`."""

    def fragile(fun, x0, ineq, callback):
        try:
            fuse.unlink()
        except FileNotFoundError:
            return ns.minimize(fun, x0, ineq=ineq, callback=callback)
        os._exit(1)

    return ["bfgs-sqp", "sqp-gs", fragile]


def gains(comparison):
    return [run.x.tobytes() for i in comparison.problems for run in comparison.runs(i).values()]


@pytest.fixture
def expected(tmp_path):
    alone = gains(cd.compare(solvers=solvers(tmp_path / "fuse"), workers=1, **SMALL))
    (tmp_path / "fuse").touch()
    yield alone
    assert not (tmp_path / "fuse").exists()


def test_local_workers_give_the_same_gains(tmp_path, expected):
    assert gains(cd.compare(solvers=solvers(tmp_path / "fuse"), workers=2, **SMALL)) == expected


def test_a_cluster_gives_the_same_gains_and_is_left_clean(tmp_path, expected):
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, silence_logs=50, **LOOPBACK
    ) as cluster:
        address = cluster.scheduler_address
        assert gains(cd.compare(solvers=solvers(tmp_path / "fuse"), scheduler=address, **SMALL)) == expected

        cluster.scheduler.allowed_failures = 0
        with workers.Workers(scheduler=address) as pool:
            with pytest.raises(FileNotFoundError):
                list(pool.imap(os.stat, [tmp_path / "missing"]))
            assert list(pool.imap(os._exit, [1], lambda item: "lost")) == [(0, "lost")]
        assert not any(task.who_wants for task in list(cluster.scheduler.tasks.values()))


def test_a_scheduler_that_goes_away_is_named(monkeypatch):
    monkeypatch.setattr("ctrldesign.parallel.cluster.CONNECT_SECONDS", 1)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        workers.Workers(scheduler=cluster.scheduler_address) as pool,
    ):
        cluster.close()
        with pytest.raises(cd.InputError, match="has gone"):
            list(pool.imap(abs, [1]))


def test_an_address_without_a_scheduler_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("ctrldesign.parallel.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(cd.InputError, match=f"No Dask scheduler answers at {address}"):
            cd.compare(scheduler=address, out=tmp_path / "out", **SMALL)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("runs", [1, 3])
def test_a_design_keeps_its_best_when_the_scheduler_goes_away(monkeypatch, tmp_path, runs):
    monkeypatch.setattr("ctrldesign.parallel.cluster.CONNECT_SECONDS", 1)
    plant = cd.Plant([[0, 1], [1, -2]], [0, 1], [1, 0], dt=0)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "local_directory": tmp_path}
    with distributed.LocalCluster(threads_per_worker=1, silence_logs=50, **LOOPBACK | options) as cluster:
        result = cd.design(
            plant,
            starts=500,
            scheduler=cluster.scheduler_address,
            progress=lambda done, *_: done == runs and cluster.close(),
        )
    assert result.stable and runs <= result.runs < 500
    assert result.message.startswith("The Dask scheduler went away")
