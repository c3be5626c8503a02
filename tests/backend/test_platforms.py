"""Other CPUs, systems and versions of Numba, as far as they can be tried here."""

import errno
import platform
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fastrv
from fastrv._backend.compilation import compiling, numba_api
from fastrv._backend.process import target
from fastrv._cli import main, raw
from fastrv._compiler.recipe import DrawMode
from fastrv._compiler.vector_loop import Loop
from fastrv._families.continuous import gamma, normal, uniform
from fastrv._runtime.program_cache import prepared

PACKAGE = Path(fastrv.__file__).parent
DRAW = "import fastrv; rng = fastrv.default_rng(1); print([rng.normal() for _ in range(3)])"


def drawn():
    return str(fastrv.default_rng(1).normal(size=3).tolist())


@pytest.mark.skipif(not target.VECTORISES, reason="this CPU has no vector unit that fastrv uses")
@pytest.mark.parametrize(
    ("recipe", "kinds"),
    [(uniform.standard, ()), (normal.standard, ()), (normal.box_muller, ()), (gamma.standard, (float,))],
)
def test_the_hot_loops_use_the_vector_units(recipe, kinds):
    """In the first loop of each, all the floating-point arithmetic and the engine's steps are in vectors."""
    program = prepared(DrawMode.LANES, recipe, np.dtype(float), *kinds)
    loop = next(action for action in program.actions.values() if isinstance(action, Loop))
    code = compiling.build("fastrv_inspected", loop.define).get_asm_str()
    if platform.machine().lower() in ("aarch64", "arm64"):
        scalar, vector, engine = r"\bf(mul|madd|add|sub)\s+d", r"\bf(mul|mla|add|sub)\S*\s+v", r"\beor\S*\s+v"
    else:
        scalar, vector, engine = (
            r"\bv(mul|fmadd\d+|add|sub)sd",
            r"\bv(mul|fmadd\d+|add|sub)pd.*[yz]mm",
            r"vpxor.*[yz]mm",
        )
    counts = [len(re.findall(pattern, code)) for pattern in (scalar, vector, engine)]
    print("scalar, vector and engine instructions:", *counts)
    assert counts[0] <= 2  # A constant may be worked out before the loop.
    assert min(counts[1:]) >= 8


def test_only_the_backend_names_numbas_insides():
    users = [path.name for path in PACKAGE.rglob("*.py") if "numba.core" in path.read_text("utf-8")]
    assert sorted(users) == ["deferred.py", "numba_api.py", "pipeline.py"]
    importers = [
        x for x in PACKAGE.rglob("*.py") if re.search(r"(?m)^\s*(from|import) numba", x.read_text("utf-8"))
    ]
    assert {path.relative_to(PACKAGE).parts[0] for path in importers} == {"_backend", "jit"}


def test_the_cap_on_numba_is_the_one_that_the_error_gives():
    project = tomllib.loads(Path(__file__).parents[2].joinpath("pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    assert any(re.fullmatch(rf"numba.*<{numba_api.FIRST_UNTRIED}", each) for each in project["dependencies"])


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "name", ["numba.core.cgutils.for_range", "numba.core.base.BaseContext.push_code_library"]
)
def test_a_numba_that_lacks_a_name_fails_at_first_use(python, tmp_path, name):
    program = f"""
        import numba
        del {name}
        import fastrv, fastrv.jit
        try:
            fastrv.default_rng(1)
        except RuntimeError as error:
            print(error)
    """
    printed = python(program, NUMBA_CACHE_DIR=str(tmp_path))
    assert re.fullmatch(rf"fastrv needs {name}, .*install 'numba<[\d.]+', or a newer fastrv", printed)


@pytest.mark.exhaustive
def test_numbas_own_compiler_serves_if_fastrvs_cannot(python, tmp_path):
    program = """
        import numba.core.compiler as compiler
        kept = compiler.Compiler
        del compiler.Compiler
        import fastrv._backend.compilation.pipeline
        compiler.Compiler = kept
        print(fastrv._backend.compilation.pipeline.OPTIONS, fastrv.default_rng(1).normal(size=3).tolist())
    """
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)) == f"{{}} {drawn()}"


@pytest.mark.exhaustive
def test_without_what_only_unix_has(python):
    program = f"""
        import os, sys, numba, concurrent.futures.thread
        for name in "register_at_fork", "sched_getaffinity", "fork":
            vars(os).pop(name, None)
        sys.modules["fcntl"] = None
        {DRAW}
        assert rng.random(10**6).size == 10**6 and rng.threads >= 1
    """
    assert python(program) == drawn()


def test_without_a_gil_there_are_no_fronts(python):
    program = f"""
        import sysconfig
        sysconfig.get_config_vars()["Py_GIL_DISABLED"] = 1
        {DRAW}
        assert rng._sampler.stream is None
    """
    assert python(program) == drawn()


@pytest.mark.parametrize(
    ("system", "filename", "status"), [("Windows", None, 0), ("Windows", "a?", 1), ("Linux", None, 1)]
)
def test_a_closed_pipe_on_windows(monkeypatch, capfd, system, filename, status):
    def run(_):
        raise OSError(errno.EINVAL, "Invalid argument", filename)

    monkeypatch.setattr(raw, "run", run)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr("os.dup2", lambda *_: None)
    assert (main(["raw"]), bool(capfd.readouterr().err)) == (status, bool(status))


@pytest.mark.exhaustive
def test_tables_in_a_windows_code_page(python):
    program = """
        from fastrv._cli import main
        assert main(["lcg", "randu"]) == main(["check", "normal", "0", "1", "--seed", "1"]) == 0
    """
    assert "period" in python(program, PYTHONIOENCODING="cp1252").lower()


def test_llvm_loader_takes_what_ours_does_not(python):
    program = f"""
        import fastrv._backend.loading.loader as loader
        loader._ABSOLUTE_64 = None
        {DRAW}
        assert loader._llvm_loader.cache_info().currsize
    """
    assert python(program) == drawn()
