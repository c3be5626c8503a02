import numpy as np

from fastrv._backend.extension.wrappers import c_function
from fastrv._backend.language.annotations import Ints
from fastrv._simd.sorting import LISTS, sort_columns


def _sort(matrix: Ints, rows: int) -> None:
    sort_columns(matrix, rows)


def test_columns_of_every_length_are_sorted():
    for rows in *range(140), 1023, 4096:
        matrix = np.random.default_rng(rows).integers(-1000, 1000, (rows, LISTS))
        expected = np.sort(matrix, axis=0)
        c_function(_sort)(matrix, rows)
        np.testing.assert_array_equal(matrix, expected)
