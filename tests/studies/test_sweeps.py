"""Sweeps give the same answers on any number of cores, on a cluster, and after an interruption."""

import os
import socket
import sys
import time
from pathlib import Path

import pytest
from examples import problem, resistor

import optcharge as oc
from optcharge.studies import pareto_sweep
from optcharge.studies.sweep import cluster
from optcharge.studies.sweep.job import Job
from optcharge.studies.sweep.sweep import Sweep

HEAT = oc.Constraint(name="heat", expression=lambda s: s.heat_w, at_most=4)


def untimed(data):
    if isinstance(data, dict):
        return {
            key: untimed(value)
            for key, value in data.items()
            if key not in ("setup_time_s", "solve_time_s", "design_time_s")
        }
    return [untimed(value) for value in data] if isinstance(data, list) else data


def front(**options):
    return untimed(oc.pareto(problem().replace(constraints=[HEAT]), points=13, **options).to_data())


def test_child_processes_share_the_work_and_a_lost_one_loses_none(tmp_path):
    def job(number, folder, parent):
        """The first job that a child gets waits for nothing, and its second kills it."""
        if os.getpid() != parent:
            if list(Path(folder).iterdir()):
                os._exit(1)
            Path(folder, "helped").touch()
        while not list(Path(folder).iterdir()):
            time.sleep(0.05)
        time.sleep(0.1)
        return [number, os.getpid()]

    with Sweep("test", problem(), 2, None, None) as sweep:
        outcomes = sweep.all(
            [Job("", job, (number, str(tmp_path), os.getpid())) for number in range(6)]
        )
    assert [number for number, _ in outcomes] == list(range(6))
    assert len({pid for _, pid in outcomes}) == 2


def test_more_cores_give_the_same_front():
    assert front(workers=2) == front(workers=1)


def test_an_interrupted_sweep_resumes(monkeypatch, tmp_path):
    monkeypatch.setenv("OPTCHARGE_CACHE", str(tmp_path))
    solves, prepared = [], pareto_sweep.Prepared

    def interrupt(done, total, doing):
        if done == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(
        pareto_sweep, "Prepared", lambda *inputs: solves.append(1) or prepared(*inputs)
    )
    whole, count = front(), len(solves)
    with pytest.raises(KeyboardInterrupt):
        front(progress=interrupt)
    assert len(solves) == count + 3
    damaged = sorted(tmp_path.glob("sweeps/*/*"), key=os.path.getmtime)[-1]
    damaged.write_text(damaged.read_text().replace("1", "2"))
    assert front() == whole
    assert len(solves) == 2 * count + 1
    assert not damaged.parent.exists()


def test_other_code_does_not_resume_from_this_codes_work():
    def interrupt(done, total, doing):
        if done == 1:
            raise KeyboardInterrupt

    looser = problem().replace(constraints=[HEAT.replace(expression=lambda s: s.heat_w / 2)])
    with pytest.raises(KeyboardInterrupt):
        oc.compare(looser, ["ipopt", "cccv"], progress=interrupt)
    assert (
        oc.compare(problem().replace(constraints=[HEAT]), ["ipopt"]).results[0].profile.heat_w.max()
        < 4.01
    )


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_answers():
    distributed = pytest.importorskip("distributed")
    table = problem(resistor(), max_current_a=4, max_voltage_v=3.9).replace(
        table={"ambient_degc": [20, 25], "stages": 2}
    )
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 2,
        "silence_logs": 50,
    }
    with (
        distributed.LocalCluster(n_workers=2, **options) as local,
        distributed.Client(local) as client,
    ):
        address, pids, lost = local.scheduler_address, client.run(os.getpid), []

        def lose_a_worker(done, total, doing):
            if done == 2:
                lost.append(next(iter(pids.values())))
                os.kill(lost[0], 9)

        assert front(scheduler=address, progress=lose_a_worker) == front()
        assert lost[0] not in client.run(os.getpid, on_error="ignore").values()
        for study in (
            lambda **where: oc.compare(problem(), ["ipopt", "cccv"], **where),
            lambda **where: oc.design_table(table, **where),
        ):
            assert untimed(study(scheduler=address).to_data()) == untimed(study().to_data())


def test_a_missing_cluster_or_extra_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(oc.InputError, match="no Dask cluster"):
            front(scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(oc.InputError, match=r"optcharge\[dask\]"):
            front(scheduler=address)
