"""`fastrv warm`, and the removal of old cache folders."""

import os
import time

import numpy as np
import pytest

import fastrv
from fastrv._backend import cache, eviction
from fastrv._cli import main, warm
from fastrv._generator.catalogue import families

CODE = "fastrv_" + "a" * 24


def test_after_warming_a_read_only_cache_serves(python, tmp_path):
    """Only one sampler is warmed, to save time. Not even root can write where every such call fails."""
    warming = """
        from fastrv._cli import main, warm
        warm.COMMON, warm.COMMON_ARRAYS = {"exponential": warm.COMMON["exponential"]}, {}
        assert main(["warm"]) == 0
    """
    assert str(tmp_path) in python(warming, NUMBA_CACHE_DIR=str(tmp_path))
    program = """
        import os, fastrv
        def refuse(*_, **__):
            raise PermissionError
        os.utime = os.replace = os.mkdir = os.open = refuse
        fastrv._backend.native_code.build = None
        rng = fastrv.default_rng(1)
        print(sum(rng.exponential(x, n).size for x in (3, 0.5, [2.5]) for n in (1, 1, 1, 10, 500, 10**6)))
    """
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)) == str(3 * 1_000_513)


def test_warming_all_has_every_sampler():
    named = {
        name.split()[0]
        for table in (warm.COMMON, warm.OTHERS, warm.COMMON_ARRAYS, warm.OTHER_ARRAYS)
        for name in table
    }
    assert named >= set(families())
    for name, examples in (warm.COMMON | warm.OTHERS).items():
        for parameters in examples:
            assert np.isfinite(getattr(fastrv.default_rng(1), name)(*parameters))


def test_warming_without_a_writable_folder_is_an_error(monkeypatch, tmp_path, capsys):
    (tmp_path / "a file").touch()
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path / "a file" / "cache")
    assert main(["warm"]) == 1
    assert "a file" in capsys.readouterr().err


def old_folder(path, *names, days=eviction.UNUSED_DAYS + 1):
    path.mkdir(parents=True)
    for name in names:
        (path / name).write_bytes(b"code")
        os.utime(path / name, (time.time() - days * 86_400,) * 2)
    return path


def test_only_what_is_old_and_fastrvs_own_is_removed(tmp_path):
    root = tmp_path / "fastrv"
    old_folder(root / ("0" * 24), CODE, f"{CODE}.{'b' * 32}", "in-use")
    old_folder(root / ("1" * 24), CODE)
    old_folder(root / ("2" * 24), CODE, "notes.txt")
    old_folder(root / ("3" * 24), CODE, days=eviction.UNUSED_DAYS - 1)
    (old_folder(root / ("4" * 24), CODE) / "in-use").touch()
    old_folder(root / "mine", CODE)
    (root / ("5" * 24)).symlink_to(old_folder(tmp_path / "elsewhere", CODE))
    (old_folder(root / ("6" * 24)) / CODE).symlink_to(tmp_path / "elsewhere" / CODE)
    (root / ("7" * 24)).touch()
    eviction.remove_unused(root)
    left = {path.name[0]: sorted(os.listdir(path)) if path.is_dir() else None for path in root.iterdir()}
    kept = {name: [CODE] for name in "356m"}
    assert left == {**kept, "2": ["notes.txt"], "4": [CODE, "in-use"], "7": None}


@pytest.mark.skipif(eviction.fcntl is None, reason="there are no locks")
def test_a_folder_is_kept_while_a_process_has_it(python, tmp_path):
    busy, idle = (old_folder(tmp_path / "fastrv" / (digit * 24), CODE, "in-use") for digit in "01")
    eviction.claim(busy)
    os.utime(busy / "in-use", (0, 0))  # As if this process had run for years.
    python("import fastrv; fastrv.default_rng(1)", NUMBA_CACHE_DIR=str(tmp_path))
    assert ((busy / CODE).exists(), idle.exists()) == (True, False)
