"""A checkpoint refuses a changed model, and accepts the same one wherever it runs."""

import concurrent.futures
import itertools
import json
import multiprocessing
import runpy
import sys
import textwrap
import types

import numpy as np
import pytest

from fastrv import monte_carlo
from fastrv._monte_carlo.fingerprint import Fingerprint

PRELUDE = """
import argparse, collections, contextvars, dataclasses, enum, functools, logging, threading
import numpy as np, pandas as pd, fastrv
from scipy import interpolate, stats
"""


@pytest.fixture(params=["file", "no source"])
def load(request, tmp_path):
    """Runs a user's script, and returns its `f`."""
    numbers = itertools.count()

    def run(text):
        namespace, source = {"__name__": "__main__"}, PRELUDE + textwrap.dedent(text)
        path = tmp_path / f"script_{next(numbers)}.py"
        if request.param == "file":
            path.write_text(source)
        exec(compile(source, path, "exec"), namespace)
        return namespace["f"]

    return run


def run(f, tmp_path, n=2000, **options):
    return monte_carlo(f, n, rng=1, batch_size=500, checkpoint=tmp_path / "run.json", **options)


# Each script has a place for a threshold that no outcome of the run reaches, and what a message calls it.
CHANGES = [
    ("f = lambda r, n: r.random(n) + (r.normal(size=n) > @)", "the code of f has changed"),
    ("limit = @\ndef g(x): return x > limit", "f > g > limit was 9.0, and is now 8.5"),
    ("def h(x): return [y > @ for y in x]\ndef g(x): return h(x)", "the code of f > g > h"),
    ("def g(x, limit=@): return x > limit", "limit was 9.0"),
    ("def g(x, *, limit=@): return x > limit", "limit was 9.0"),
    ("g = (lambda limit: lambda x: x > limit)(@)", "limit was 9.0"),
    ("g = functools.partial(lambda x, limit: x > limit, limit=@)", "limit was 9.0"),
    ("g = functools.partial(np.less, @)", r"g\.args"),
    ("g = np.vectorize(lambda x: x > @)", r"the code of f > g\.pyfunc"),
    ("@functools.cache\ndef limit(): return @\ng = lambda x: x > limit()", "limit"),
    ("@np.errstate(all='ignore')\ndef g(x): return x > @", "the code of f > g"),
    ("table = np.ones(10**6)\ntable[777_777] = @\ng = lambda x: x > table.max()", "table has changed"),
    ("table = np.array([1, @ * 1e-40])\ng = lambda x: x > table[1] * 1e40", "table has changed"),
    ("table = np.array([2 * @], int)\ng = lambda x: x > table[0]", "table has changed"),
    (
        "table = [[1, 'a'], (None, {'limit': @})]\ng = lambda x: x > table[1][1]['limit']",
        r"\[1\]\[1\]\['limit'\]",
    ),
    ("table = {k: [k, @] for k in range(999)}\ng = lambda x: x > table[len(x)][1]", "table has changed"),
    ("table = {@, 20}\ng = lambda x: x > min(table)", "table has changed"),
    ("table = pd.DataFrame({'a': [@], 'b': ['text']})\ng = lambda x: x > table['a'].max()", r"table\['a'\]"),
    ("table = np.full(10**5, 9, np.float32)\ntable[7] = @\ng = lambda x: x > table[7]", "table has changed"),
    ("s = [0, @]\ndef g(x):\n    s[0] += 1\n    return x > s[1]", r"s\[1\] was 9.0"),
    ("s = collections.ChainMap({}, {'a': @})\ng = lambda x: x > s['a']", "was 9.0"),
    ("s = {'a': @}\ng = lambda x: x > s.get('a', 1)", "was 9.0"),
    (
        "import configparser\ns = configparser.ConfigParser()\ns.read_string('[m]\\na=@')\n"
        "g = lambda x: x > s.getfloat('m', 'a')",
        "has changed",
    ),
    ("@functools.singledispatch\ndef g(x): pass\ng.register(np.ndarray, lambda x: x > @)", "the code of"),
    ("kind = '@'\ng = lambda x: x > float(kind)", "kind has changed"),
    ("args = argparse.Namespace(limit=@)\ng = lambda x: x > args.limit", r"args\.limit was"),
    (
        "args = argparse.Namespace(limit=@)\ng = lambda x: x > getattr(args, ''.join('limit'))",
        r"args\.limit was",
    ),
    ("class Kind(enum.Enum): A = @\ng = lambda x: x > Kind.A.value", "was 9.0"),
    ("limit = contextvars.ContextVar('x')\nlimit.set(@)\ng = lambda x: x > limit.get()", "was 9.0"),
    ("law = fastrv.Uniform(@, 10)\ng = lambda x: x > law.sample(len(x), rng=1)", r"law\.low was"),
    ("law = stats.uniform(@)\ng = lambda x: x > law.mean()", r"law\.args"),
    ("curve = interpolate.interp1d([0, 1], [@, 10])\ng = lambda x: x > curve(0)", "curve"),
    ("class G:\n    limit = @\n    def __call__(self, x): return x > self.limit\ng = G()", "limit was"),
    (
        "class G:\n    @property\n    def limit(self): return @\no = G()\ng = lambda x: x > o.limit",
        "the code of",
    ),
    ("class G:\n    def __init__(self): self.limit = @\ng = lambda x: x > G().limit", "__init__"),
    (
        "@dataclasses.dataclass(slots=True)\nclass G:\n    limit: float\n"
        "    def over(self, x): return x > self.limit\ng = G(@).over",
        "limit was",
    ),
    (
        "state = {'calls': 0, 'limit': @}\ndef g(x):\n    state['calls'] += 1\n    return x > state['limit']",
        r"state\['limit'\] was",
    ),
]


def script(text, value):
    text = text.replace("@f", "\0f").replace("@n", "\0n").replace("@p", "\0p").replace("@d", "\0d")
    text = text.replace("@", value).replace("\0", "@")
    return text if text.startswith("f =") else text + "\nf = lambda r, n: r.random(n) + g(r.normal(size=n))"


@pytest.mark.parametrize(("text", "message"), CHANGES)
def test_a_change_that_no_replay_shows_is_refused(load, tmp_path, text, message):
    run(load(script(text, "9.0")), tmp_path, 1000)
    found, saved = run(load(script(text, "9.0")), tmp_path), (tmp_path / "run.json").read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*trust_model=True"):
        run(changed := load(script(text, "8.5")), tmp_path)
    assert (tmp_path / "run.json").read_bytes() == saved
    assert run(changed, tmp_path, trust_model=True) == found


MODEL = '''
    settings = {"scale": 2.0, "workers": 1}
    args = argparse.Namespace(shift=0.5, threads=1)
    buffer, seen, cache, calls, late = np.empty(500), [], {}, 0, 0
    table = np.exp(np.linspace(0, 1, 1000))
    log, lock, own = logging.getLogger("model"), threading.Lock(), np.random.default_rng()

    class Payoff:
        def __init__(self):
            self.strike, self.note = 1.0, "first"
        def __call__(self, x):
            return np.maximum(x - self.strike, 0)
        def unused(self):
            return 1
        def __repr__(self):
            return "first"

    payoff = Payoff()

    def other():
        return 1

    def f(rng, count):
        """The first docstring."""
        global calls, late
        calls += 1
        if calls == 2:
            late += 1
        with lock:
            seen.append((own.random(), f"{calls:3}"))
        log.debug("a batch")
        cache.setdefault(calls, own.random())
        rng.random(out=buffer[:count])  # A comment.
        x = settings["scale"] * settings.get("one", 1) * buffer[:count] + getattr(args, "shift", 0)
        return payoff(x) * table[-1].round(6)
'''


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# A comment.", "\n\n        # Another."),
        ('"""The first docstring."""', ""),
        ("def f(rng, count):", "def f(\n        rng: object, count: int\n    ) -> object:"),
        ("return 1", "return 2"),
        ('"first"', '"second"'),
        ('"workers": 1', '"workers": 8, "more": 0'),
        ("threads=1", "threads=8"),
        ("np.empty(500)", "np.ones(500)"),
        ("{}, 0, 0", "{}, 17, 5"),
        ("1000))", "1000)) * (1 + 2.0**-52)"),
    ],
)
def test_what_does_not_change_the_model_is_accepted(load, tmp_path, old, new):
    assert old in MODEL
    run(first := load(MODEL), tmp_path, 1000)
    run(first, tmp_path, 1500)
    found = run(load(MODEL.replace(old, new)), tmp_path, threads=1)
    assert found == monte_carlo(load(MODEL), 2000, rng=1, batch_size=500)


def test_after_a_trusted_run_the_file_knows_the_new_model(load, tmp_path):
    first, second, third = (load(script(CHANGES[0][0], limit)) for limit in "987")
    run(first, tmp_path, 1000)
    run(second, tmp_path, 1500, trust_model=True)
    assert run(second, tmp_path).n == 2000
    with pytest.raises(ValueError, match="the code of f has changed"):
        run(third, tmp_path)


@pytest.mark.parametrize("statement", ["import helpers; g = helpers.g", "from helpers import g"])
@pytest.mark.parametrize("is_inside", [False, True])
def test_a_helper_in_another_module(load, tmp_path, monkeypatch, statement, is_inside):
    def model(limit, other):
        (tmp_path / "helpers.py").write_text(f"LIMIT, OTHER = {limit}, {other}\ndef g(x): return x > LIMIT")
        sys.modules.pop("helpers", None)
        body = f"def f(r, n):\n    {statement * is_inside}\n    return r.random(n) + g(r.normal(size=n))"
        return load(f"{statement * (not is_inside)}\n{body}")

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert run(model(9, 1), tmp_path) == run(model(9, 2), tmp_path)
    with pytest.raises(ValueError, match="LIMIT was 9, and is now 8"):
        run(model(8, 1), tmp_path)
    del sys.modules["helpers"]


def test_a_file_that_is_edited_during_the_run_is_not_taken_for_the_model(tmp_path):
    (path := tmp_path / "script.py").write_text(script(CHANGES[0][0], "9"))
    first = runpy.run_path(path)["f"]
    path.write_text(script(CHANGES[0][0], "8.5"))
    run(first, tmp_path)
    with pytest.raises(ValueError, match="the code of f has changed"):
        run(runpy.run_path(path)["f"], tmp_path)


def test_the_same_model_resumes_on_other_workers(load, tmp_path):
    text = "buffer, limit = np.empty(500), @\ng = lambda x: np.add(x, 0, out=buffer) > limit"
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for n, options in (1000, {"executor": pool}), (1500, {}), (2000, {"executor": pool}):
            assert run(load(script(text, "9")), tmp_path, n, **options).n == n
        with pytest.raises(ValueError, match="limit was 9, and is now 8"):
            run(load(script(text, "8")), tmp_path, executor=pool)


def test_under_another_python_the_source_decides_and_else_the_replay(load, request, monkeypatch):
    saved = Fingerprint.of(load(script(CHANGES[0][0], "9")))
    monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-399")
    same, changed = (Fingerprint.of(load(script(CHANGES[0][0], limit))) for limit in "98")
    has_source = request.node.callspec.params["load"] == "file"
    assert (same.changes_since(saved), bool(changed.changes_since(saved))) == ("", has_source)


def test_lambdas_on_one_line_are_told_apart(load):
    text = "f, g = (lambda a: lambda r, n: a + {})(1), lambda r, n: {}"
    first, same, changed = (Fingerprint.of(load(text.format(*x))) for x in [(1, 1), (1, 2), (2, 1)])
    assert (same.changes_since(first), changed.changes_since(first)) == ("", "the code of f has changed")


def test_a_compiled_helper(load):
    text = "import numba\nlimit = @\ng = numba.njit(lambda x: x > limit)"
    first, second = (Fingerprint.of(load(script(text, limit))) for limit in "98")
    assert second.changes_since(first) == "f > g.py_func > limit was 9, and is now 8"


def test_the_file_holds_no_string_of_the_model_and_stays_small(tmp_path):
    def f(rng, count):
        return rng.random(count) + len(token) + len(records) + len(chain.next.next.next.__class__.__name__)

    token, records, chain = "a secret", [{"size": k / 7, "name": str(k)} for k in range(10**4)], None
    for _ in range(50):
        chain = types.SimpleNamespace(next=chain)
    run(f, tmp_path)
    text = (tmp_path / "run.json").read_text()
    assert ("secret" in text, len(text) < 20_000, json.loads(text)["format"]) == (False, True, 3)


def test_the_walk_runs_none_of_the_users_code_and_ends():
    class Hostile:
        def __getattribute__(self, name):
            raise RuntimeError(name)

        __eq__ = __len__ = __bool__ = __repr__ = __getattribute__

    nested, loop = (), [Hostile(), 10**5000, np.array([np.nan, np.inf]), np.ma.array([1, 2], mask=[0, 1])]
    loop += [loop, np.zeros(2, "f8,U3"), np.array(["2020"], "M8[D]"), 1j, float("nan"), np.zeros(0), "\ud800"]
    for _ in range(100):
        nested = (nested, nested)
    first, second = (Fingerprint.of(lambda: (loop, nested)) for _ in range(2))
    assert first.without_changes_in(second) == first
    assert len(first.parts) < 10_000
