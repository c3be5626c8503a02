"""How many threads a call uses, and which of them run a user's function."""

import contextvars
import os
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastrv
from fastrv._runtime import cores

SHIFT = contextvars.ContextVar("shift", default=0)
BUILT = {
    "Inverse": lambda g: fastrv.Inverse(g),
    "Rejection": lambda g: fastrv.Rejection(g, fastrv.Uniform(), 1),
    "Mixture": lambda g: fastrv.Mixture([fastrv.Inverse(g), fastrv.Normal()], [1, 1]),
    "Copula": lambda g: fastrv.Copula([fastrv.Inverse(g), fastrv.Normal()], 0.5),
}


class Watched:
    """The identity, slowly. It notes the most threads that were inside it at once."""

    def __init__(self):
        self.inside, self.most = set(), 0

    def __call__(self, u):
        self.inside.add(threading.get_ident())
        self.most = max(self.most, len(self.inside))
        time.sleep(0.002 * (np.size(u) > 1000))
        self.inside.remove(threading.get_ident())
        return u


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", BUILT)
def test_a_users_function_gets_more_threads_only_on_request(monkeypatch, name):
    monkeypatch.setenv("FASTRV_NUM_THREADS", "4")
    monkeypatch.setattr(cores, "core_count", lambda: 2)
    dist = BUILT[name](watched := Watched())
    alone = dist.sample(10**6, rng=1)
    lazy = fastrv.dask.default_rng(1).sample(dist, 10**6, chunks=10**5)
    assert_array_equal(lazy.compute(scheduler="threads", num_workers=4), alone)
    assert watched.most == 1
    assert_array_equal(dist.sample(10**6, rng=fastrv.default_rng(1, threads=-1)), alone)
    assert watched.most == 2


def test_a_compiled_function_keeps_every_core():
    import numba

    assert fastrv.Inverse(numba.njit(lambda u: 2 * u))._is_thread_safe
    assert not fastrv.Inverse(lambda u: 2 * u)._is_thread_safe


def test_every_thread_sees_the_callers_context():
    def run():
        SHIFT.set(5)
        return fastrv.Inverse(lambda u: Watched()(u) + SHIFT.get()).sample(
            10**6, rng=fastrv.default_rng(1, threads=2)
        )

    assert contextvars.copy_context().run(run).min() > 5


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        (
            "2:memory:/\n1:cpu,cpuacct:/docker/x",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, expected):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n" * bool(text))
    monkeypatch.setattr(cores, "_MEMBERSHIPS", str(tmp_path / "membership"))
    monkeypatch.setattr(cores, "_CGROUPS", str(tmp_path))
    monkeypatch.setattr(cores, "_cpu_quota", cores._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert fastrv.default_rng(threads=-1).threads == expected
