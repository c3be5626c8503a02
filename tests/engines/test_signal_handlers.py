"""Signal handlers that draw from an engine while a call on that engine is under way."""

import signal

import pytest

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no interval timer")

START = """
    import copy, faulthandler, signal, numpy as np, fastrv
    from fastrv import compat
    from fastrv._runtime.fast_path import tiers
    faulthandler.dump_traceback_later(300, exit=True)  # A deadlock ends the process.

    def interrupted(large_call, draw_in_handler):
        '''Return the values of some calls, and those that a handler has drawn meanwhile.'''
        for _ in range(3):  # This loads all the code.
            large_call(), draw_in_handler()
        from_calls, from_handler = [], []

        def handler(*_):
            from_handler.append(draw_in_handler())
            signal.signal(signal.SIGALRM, handler)
            if len(from_handler) < 10:
                signal.setitimer(signal.ITIMER_REAL, 0.001)

        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.001)
        while len(from_handler) < 10:
            from_calls.append(large_call())
        assert signal.getsignal(signal.SIGALRM) is handler
        return np.concatenate(from_calls), np.concatenate(from_handler)
"""


def test_a_handler_gets_fresh_values(python):
    program = """
    for kind in np.random.PCG64, np.random.MT19937, np.random.SFC64, fastrv.Tiled, None:
        for outer in fastrv.Generator, compat.Generator:
            for inner in outer, np.random.Generator:
                engine = kind(1) if kind else fastrv.LCG.named("drand48")
                rng, other = outer(engine), inner(engine)
                values = np.concatenate(interrupted(lambda: rng.random(10**6), lambda: other.random(5)))
                assert np.unique(values).size == values.size, (kind, outer, inner)
    print("done")
    """
    assert python(START + program) == "done"


def test_a_handler_and_the_call_share_out_the_stream(python):
    program = """
    for kind in fastrv.Generator, compat.Generator:
        rng, whole = kind(np.random.PCG64(1)), np.random.default_rng(1)
        values = np.concatenate(interrupted(lambda: rng.random(10**6), lambda: rng.random(20_000)))
        whole.random(3 * 1_020_000)
        print(np.array_equal(np.sort(values), np.sort(whole.random(values.size))))
    """
    assert python(START + program).split() == ["True"] * 2


def test_a_spare_normal_is_used_once(python):
    program = """
    rng, legacy = fastrv.Generator(np.random.PCG64(1)), compat.RandomState(1)
    for draw in lambda size: rng.normal(size=size, method="polar"), legacy.standard_normal:
        values = np.concatenate(interrupted(lambda: draw(500_001), lambda: draw(3)))
        print(np.unique(values).size == values.size)
    """
    assert python(START + program).split() == ["True"] * 2


def test_a_handler_that_raises_stops_the_call_and_keeps_its_values(python):
    program = """
    def handler(*_):
        drawn.extend(rng.random(count))
        drawn.extend(copy.deepcopy(rng).random(count))  # These should come next.
        raise KeyboardInterrupt

    slow = lambda size: rng.erlang(10**6, size=size, method="convolution")
    signal.signal(signal.SIGALRM, handler)
    tiers.compile_at_once()  # The smallest of the calls then takes the fast path.
    for make, size in (np.random.PCG64, 10**6), (fastrv.Tiled, 10**6), (None, 10**6), (None, 10**4):
        for count in 0, 3:
            rng, drawn = fastrv.Generator(make(1) if make else fastrv.LCG.named("drand48")), []
            slow(1), slow(1), slow(40), rng.random(1), rng.random(1)
            before = rng.bit_generator.state
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            try:
                slow(size)
            except KeyboardInterrupt:
                if count:
                    print(np.array_equal(rng.random(3), drawn[3:]))
                elif make is not np.random.PCG64:
                    print(rng.bit_generator.state == before)
    """
    assert python(START + program).split() == ["True"] * 7
