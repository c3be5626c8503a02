"""What fastrv must leave alone in a process, from its import to its exit."""

import signal

import pytest

import fastrv

POISONED = {"PYTHONMALLOC": "malloc", "MALLOC_PERTURB_": "2", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}


@pytest.mark.exhaustive
@pytest.mark.parametrize("owner", ["last.cycle", "os.kept", "sys.kept"])
def test_nothing_is_read_after_it_is_freed(python, owner):
    program = f"""
        import os, sys, fastrv
        from fastrv._runtime.fast_path import tiers
        tiers.compile_at_once()

        class Last:
            def __init__(self):
                self.rng, self.write = fastrv.default_rng(1), os.write
                self.draw()

            def draw(self):
                for _ in range(3):
                    self.rng.normal(), self.rng.random(100), self.rng.permutation(5)

            def __del__(self):
                self.draw()
                self.write(1, b"drew ")

        last = Last()
        {owner} = last
        del last
    """
    python(program)  # The compiler would keep its caller's objects alive.
    assert python(program, **POISONED) == "drew"


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="there is no faulthandler.register")
def test_handlers_in_c_stay(python, tmp_path):
    program = """
        import faulthandler, signal, sys, fastrv
        signal.signal(signal.SIGTERM, lambda *_: print("in Python"))
        faulthandler.register(signal.SIGINT, sys.stdout)
        faulthandler.register(signal.SIGTERM, sys.stdout, chain=True)
        fastrv.default_rng(1).random()
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGTERM)
    """
    for _ in "compiled", "loaded":
        printed = python(program, NUMBA_CACHE_DIR=str(tmp_path))
        assert (printed.count("most recent call first"), printed.count("in Python")) == (2, 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("setting", ["NUMBA_DISABLE_JIT=1", "NUMBA_CPU_NAME=generic"])
def test_numbas_settings_may_change_after_the_import(python, tmp_path, setting):
    program = f"""
        import os, numba, fastrv
        os.environ.update([{setting!r}.split("=")])
        print(fastrv.default_rng(1).random(), numba.config.DISABLE_JIT)
    """
    expected = f"{fastrv.default_rng(1).random()} {int('JIT' in setting)}"
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)) == expected


def test_a_missing_package_is_named(python):
    program = """
        import contextlib, sys
        sys.modules["dask"] = sys.modules["matplotlib"] = None
        from fastrv._cli import main
        try:
            import fastrv.dask
        except ImportError as error:
            print(error)
        with contextlib.redirect_stderr(sys.stdout), contextlib.suppress(SystemExit):
            main(["compare", "--plot", "x.png"])
    """
    printed = python(program)
    assert "pip install 'dask[array]'" in printed
    assert "pip install matplotlib" in printed
