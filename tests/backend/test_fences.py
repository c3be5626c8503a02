"""FASTRV_CHECK_MEMORY catches an access outside an array, and fastrv's own code makes none."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the switch needs POSIX")
GOLDEN = json.loads((Path(__file__).parents[1] / "data" / "golden.json").read_text())
READ = """
import sys, numpy as np, fastrv
from fastrv._backend.extension.wrappers import c_function
from fastrv._methods.alias import total_of
fastrv.default_rng(1)
x, (start, count) = np.ones(5), map(int, sys.argv[1:])
print(c_function(total_of)(x.ctypes.data + 8 * start, count))
"""


def read(side, start, count):
    command, environment = (
        [sys.executable, "-c", READ, start, count],
        os.environ | {"FASTRV_CHECK_MEMORY": side},
    )
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600, check=False)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(("side", "start", "count"), [("after", "0", "6"), ("before", "-1", "6")])
def test_one_item_too_far_is_caught(side, start, count):
    assert read(side, "0", "5").stdout == "5.0\n"
    done = read(side, start, count)
    assert (done.returncode < 0, done.stdout) == (True, "")
    assert 'File "<string>", line 7' in done.stderr


def test_an_unknown_side_is_refused():
    assert "must be 'after' or 'before'" in read("1", "0", "5").stderr


@pytest.mark.exhaustive
@pytest.mark.parametrize("side", ["after", "before"])
def test_the_case_table(python, side):
    program = """
        import json, numpy as np, cases, conftest, fastrv, golden, row_cases
        for seed in lambda: 1, lambda: np.random.PCG64(1):
            rng = fastrv.default_rng(seed(), threads=2)
            for size in 1, 1, 7, 65, 5001:
                for case in cases.CASES:
                    for form in case.forms() if type(seed()) is int else ["scalars"]:
                        case.draw(rng, size, form)
                for case in row_cases.ROW_CASES.values():
                    case.draw(rng, size), case.draw(rng, (size, 3), True)
        print(json.dumps(golden.everything()))
    """
    assert json.loads(python(program, FASTRV_CHECK_MEMORY=side)) == GOLDEN
