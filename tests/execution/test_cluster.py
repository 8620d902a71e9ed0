"""Fits on real worker processes."""

import _thread
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing
from functools import cache
from itertools import count

import numpy as np
import pytest
from small_fits import DATA, MODEL, assert_same, before_each_round, fit, interrupted_at

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._kernel.ir.compiler import host

pytest.importorskip("distributed")
from loopback import LOOPBACK, Loopback, eventually, local_cluster

from jumpfit._execution.dask import cluster as executors
from jumpfit._execution.dask import workers
from jumpfit._execution.dask.dispatcher import Dispatcher
from jumpfit._execution.recovery import RecoveringPool

pytestmark = [
    pytest.mark.filterwarnings("ignore::jumpfit.FitWarning"),
    pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning"),
]
on_threads = cache(fit)

# One round of this takes hours, unless its kernels are stopped.
BUSY = {
    "species": {"X": 1000},
    "parameters": {"rate": "Uniform(50, 100)"},
    "reactions": {"in": "0 -> X @ 1000 * rate", "out": "X -> 0 @ rate"},
    "observations": {"x": "Normal(X, 100)"},
}
ENDLESS = f"""
import sys
import jumpfit as jf
model = jf.Model(**{BUSY})
data = dict(time=[0, 1], x=[None, 1000])
jf.fit(model, data, particles=4000, state_particles=4000, filter="bootstrap", client=sys.argv[1])
"""


@pytest.fixture(scope="module")
def cluster():
    cluster = Loopback()
    yield cluster
    cluster.close()


@pytest.fixture(autouse=True)
def _split_small_rounds(monkeypatch):
    """These fits are so small that each round would otherwise be a single task."""
    monkeypatch.setattr(executors, "jobs_for", lambda seconds, threads: threads)


@pytest.fixture
def remade(monkeypatch):
    """How many particles' states were made again, each time that some were."""
    counts, remake = [], RecoveringPool._remake

    def counting(pool, wanted):
        counts.append(len(wanted.slots))
        return remake(pool, wanted)

    monkeypatch.setattr(RecoveringPool, "_remake", counting)
    return counts


@pytest.fixture
def served(monkeypatch):
    """How many tasks each worker has finished, by its address."""
    counts, execute = Counter(), executors.Cluster._execute

    def counting(*arguments):
        results = execute(*arguments)
        counts.update(block.worker.peer.address for block, _ in results)
        return results

    monkeypatch.setattr(executors.Cluster, "_execute", counting)
    return counts


def is_clean(cluster):
    def remains(dask_worker):
        import gc
        import sys

        module = sys.modules.get("jumpfit._execution.dask.session")
        sessions = [o for o in gc.get_objects() if module and type(o) is module.Session]
        handlers = [name for name in dask_worker.handlers if "jumpfit" in name]
        busy = [session for session in sessions if session._blocks or session._cancels]
        return bool(dask_worker.state.tasks or handlers or busy or (module and module._sessions))

    return not any(cluster.client.run(remains).values())


def test_a_scheduler_that_never_gets_workers_is_reported(cluster, monkeypatch, capsys):
    cluster.resize(0)
    monkeypatch.setattr(workers, "_SHORT_WAIT", 0.1)
    monkeypatch.setattr(workers, "_LONG_WAIT", 0.5)
    with pytest.raises(jf.JumpfitError, match=f"{cluster.address} has no workers, and none came"):
        fit(client=cluster.client)
    assert "has no workers. Waiting" in capsys.readouterr().err


def test_an_adaptive_cluster_is_woken_and_keeps_its_workers_until_the_end(served, monkeypatch):
    monkeypatch.setattr(workers, "_SHORT_WAIT", 0.1)
    with local_cluster(threads_per_worker=3) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="50ms", wait_count=2)

        def pause(number):
            if number == 5:
                time.sleep(0.5)
                assert adaptive.scheduler.check_idle() is None

        with before_each_round(pause):
            assert_same(fit(client=adaptive), on_threads())
        assert len(served) == 1
        eventually(lambda: not adaptive.scheduler.workers)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_workers_give_the_draws_that_threads_do(cluster, served, size):
    cluster.resize(size)
    assert_same(fit(client=cluster.client), on_threads())
    assert [tasks > 10 for tasks in served.values()] == [True] * size
    eventually(lambda: is_clean(cluster))
    assert "serve_requests" not in str(cluster.client.get_worker_logs())


def test_a_paused_worker_gives_up_its_states(cluster, remade):
    def set_status(name, dask_worker):
        from distributed import Status

        # The memory monitor would undo this.
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = Status[name]

    def pause(number):
        if number == 12:
            cluster.client.run(set_status, "paused", workers=[first])
            time.sleep(0.5)

    cluster.resize(3)
    first = min(cluster.client.nthreads())
    try:
        with before_each_round(pause):
            assert_same(fit(client=cluster.client), on_threads())
    finally:
        cluster.client.run(set_status, "running")
    assert remade
    eventually(lambda: is_clean(cluster))


def test_a_killed_worker_costs_only_time(cluster, remade):
    cluster.resize(3)
    with before_each_round(lambda number: number == 12 and cluster.kill(cluster.workers[0])):
        assert_same(fit(client=cluster.client), on_threads())
    assert 0 < sum(remade) < 200


@pytest.mark.parametrize("method", ["pmmh", "classic", "exact"])
def test_other_samplers_and_filters_run_on_an_address(cluster, method):
    cluster.resize(2)
    assert_same(fit(method, 16, client=cluster.address), on_threads(method, 16))


@pytest.mark.thorough
def test_a_stepped_model_with_a_process_and_its_halved_step(cluster):
    cluster.resize(2)
    drift = {"drift": "RandomWalk(start=0, sd=0.1)"}
    model = jf.Model(**MODEL.to_dict(), step=0.5, processes=drift)
    here, there = (
        jf.fit(model, DATA, tolerance=0.2, seed=1, client=c) for c in (None, cluster.client)
    )
    assert_same(here, there)
    assert here.notes == there.notes != ()


def test_update(cluster):
    cluster.resize(2)
    old = on_threads()
    assert_same(old.update(DATA[:36], seed=2, client=cluster.client), old.update(DATA[:36], seed=2))


def test_a_checkpoint_passes_between_a_cluster_and_threads(cluster, tmp_path):
    cluster.resize(2)
    path = tmp_path / "fit.checkpoint"
    with interrupted_at(10):
        fit(checkpoint=path, client=cluster.client)
    with interrupted_at(20):
        fit(checkpoint=path, threads=1)
    assert_same(fit(checkpoint=path, client=cluster.client), on_threads())


def test_only_the_states_that_change_workers_travel(cluster):
    cluster.resize(2)
    problem = Problem(MODEL, read_data(MODEL, DATA))
    filter, keys = ParticleFilter(problem, "guided", 2000), np.arange(40, dtype=np.uint64)
    theta = np.tile([0.001, 0.1], (40, 1))
    with closing(executors.Cluster(cluster.client, problem, print)) as executor:
        pool = RecoveringPool(executor)
        first, _ = pool.advance(filter, theta, keys, (2,))
        second, _ = pool.advance(filter, theta, keys, (3,), first)
        assert executor.moved == 0
        pool.advance(filter, theta, keys, (4,), second.take(np.zeros(40, int)))
        one = pool.fetch(second.take(np.zeros(1, int)))[0]
        size = one.counts.nbytes + one.log_weights.nbytes
        assert size < executor.moved < 1.2 * size
        assert executor.dispatcher.received < 2 * size


def test_a_model_error_arrives_as_with_threads(cluster):
    cluster.resize(2)
    model = jf.Model(
        species={"X": 5},
        parameters={"rate": "Normal(0, 1)"},
        reactions={"decay": "X -> 0 @ hazard(rate - X / 10)"},
        observations={"x": "Poisson(X + 1)"},
    )
    messages = []
    for client in (None, cluster.client):
        with pytest.raises(jf.ModelError, match="decay: the hazard is") as raised:
            jf.fit(model, {"time": [0, 1], "x": [None, 3]}, seed=1, client=client)
        messages.append(str(raised.value))
    assert messages[0] == messages[1]
    eventually(lambda: is_clean(cluster))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_client_leaves_nothing_on_the_workers(cluster, stop):
    def is_in_a_kernel():
        import sys

        frames = sys._current_frames().values()
        return any(frame.f_code.co_qualname == "Kernel.__call__" for frame in frames)

    cluster.resize(2)
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", hearing + ENDLESS, cluster.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        try:
            eventually(lambda: all(cluster.client.run(is_in_a_kernel).values()))
            client.send_signal(getattr(signal, stop))
            errors = client.communicate(timeout=60)[1]
        finally:
            client.kill()
    assert stop == "SIGKILL" or errors.rstrip().endswith("KeyboardInterrupt")
    eventually(lambda: is_clean(cluster))


def test_an_abandoned_round_frees_its_threads_for_the_next(cluster):
    """As when Ctrl-C is followed by fetching the states for a checkpoint."""
    cluster.resize(2)
    model = jf.Model(**BUSY)
    problem = Problem(model, read_data(model, {"time": [0, 1], "x": [None, 1000]}))
    filter, keys = ParticleFilter(problem, "bootstrap", 4000), np.arange(40, dtype=np.uint64)
    with closing(executors.Cluster(cluster.client, problem, print)) as executor:
        pool = RecoveringPool(executor)
        first, _ = pool.advance(filter, np.full((40, 1), 99.0), keys, (1,))
        threading.Timer(0.5, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            pool.advance(filter, np.full((40, 1), 99.0), keys, (2,), first)
        assert (pool.fetch(first)[0].counts == 1000).all()


def test_the_fit_outlives_all_its_workers_and_uses_one_that_joins(cluster, served, monkeypatch):
    cluster.resize(2)
    send, numbers = Dispatcher._send, count()

    def send_and_replace_the_workers(*arguments):
        send(*arguments)
        if next(numbers) == 30:
            for worker in cluster.workers.copy():
                cluster.kill(worker)
            cluster.start()

    monkeypatch.setattr(Dispatcher, "_send", send_and_replace_the_workers)
    assert_same(fit(client=cluster.client), on_threads())
    assert [served[worker] > 10 for worker in cluster.client.nthreads()] == [True]


def test_a_worker_that_joins_a_busy_fit_gets_work(cluster, served):
    cluster.resize(1)

    def join(number):
        if number == 2:
            cluster.resize(2)
        # Waits out the newcomer's imports, which take longer than all of this fit.
        if number > 2 and len(served) == 1:
            time.sleep(0.3)

    with before_each_round(join):
        assert_same(fit(client=cluster.client), on_threads())
    assert len(served) == 2


@pytest.mark.parametrize(
    ("prelude", "cause"),
    [
        ("import sys; sys.modules['jumpfit'] = None", "it cannot import jumpfit"),
        ("import jumpfit._version as v; v.__version__ = '0.0.1'", "it has jumpfit 0.0.1"),
    ],
)
def test_an_unfit_worker_is_named(cluster, prelude, cause, monkeypatch):
    # On a busy machine its imports can take so long that it would count as joining late.
    monkeypatch.setattr(workers, "_SHORT_WAIT", 120)
    worker = cluster.start(prelude)
    cluster.settle()
    try:
        with pytest.raises(jf.JumpfitError, match=f"worker at tcp://{LOOPBACK}.*{cause}.*Install"):
            fit(client=cluster.client)
    finally:
        cluster.kill(worker)
    cluster.settle()
    eventually(lambda: is_clean(cluster))


@pytest.mark.skipif(not host().triple.startswith("x86_64"), reason="needs an older kind of CPU")
def test_lost_states_are_remade_on_the_kind_of_processor_that_made_them(cluster, remade):
    cluster.resize(2)
    odd = cluster.start(JUMPFIT_CPU="x86-64")
    cluster.settle()
    try:
        with before_each_round(lambda number: number == 12 and cluster.kill(cluster.workers[0])):
            mixed = fit(client=cluster.client)
    finally:
        cluster.kill(odd)
    expected = on_threads()
    assert remade
    error = np.hypot(mixed.log_evidence_se, expected.log_evidence_se)
    assert abs(mixed.log_evidence - expected.log_evidence) < 5 * error


@pytest.mark.parametrize("is_listening", [False, True])
def test_an_unreachable_scheduler_is_reported(monkeypatch, is_listening):
    monkeypatch.setattr("jumpfit._execution.dask.connection._TIMEOUT", 0.3)
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        if is_listening:
            reserved.listen()
        address = f"tcp://{LOOPBACK}:{reserved.getsockname()[1]}"
        with pytest.raises(jf.JumpfitError, match=f"Cannot reach a Dask scheduler at {address}"):
            fit(client=address)


def test_a_worker_is_not_taken_for_a_scheduler(cluster):
    cluster.resize(2)
    with pytest.raises(jf.JumpfitError, match="it is a Dask Worker"):
        fit(client=min(cluster.client.nthreads()))


def test_a_lost_scheduler_ends_the_fit_and_its_checkpoint_carries_on(tmp_path):
    doomed, path = Loopback(), tmp_path / "fit.checkpoint"
    try:
        doomed.resize(1)
        with (
            before_each_round(lambda number: number == 12 and doomed.close()),
            pytest.raises(jf.FitError, match="scheduler"),
        ):
            fit(client=doomed.address, checkpoint=path)
    finally:
        doomed.close()
    assert_same(fit(checkpoint=path), on_threads())


@pytest.mark.parametrize("client", [4, True, "", ["a"]])
def test_what_is_not_a_client_is_refused(client):
    with pytest.raises(jf.JumpfitError, match="client must be a Dask Client"):
        fit(client=client)


def test_a_closed_client_is_refused(cluster):
    closed = type(cluster.client)(cluster.address, set_as_default=False)
    closed.close()
    with pytest.raises(jf.JumpfitError, match="client is closed"):
        fit(client=closed)


def test_without_dask_the_extra_is_named(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(jf.JumpfitError, match=r"jumpfit\[cluster\]"):
        fit(client=cluster.address)
