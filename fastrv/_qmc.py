"""Sobol points under SciPy's interface. This module imports SciPy, so import it only when it is needed."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ._engines import sobol
from ._engines.base import STATE_FORMAT, integer, refuse_newer
from ._generator import default_rng


class Sobol(qmc.QMCEngine):  # type: ignore[misc]
    """Scrambled Sobol points, which fill the unit cube far more evenly than random ones.

    It is a `scipy.stats.qmc.QMCEngine`. No coordinate is 0 or 1, and a point depends only on the seed and
    its index. The points are most even if their number is a power of 2.
    The direction numbers are Joe and Kuo's.

    Parameters
    ----------
    dim : int
        The number of dimensions, from 1 to 21,201.
    rng : Generator, seed or engine, optional
        It decides the scrambling. Anything that `default_rng` takes will do.
    d, seed, scramble, optimization : optional
        SciPy passes these when it makes more engines of the kind. The first two stand for `dim` and `rng`.
        The points are always scrambled, and never optimized.

    Raises
    ------
    ValueError
        If `dim` is outside its range, or the points are asked to be unscrambled or optimized.

    Examples
    --------
    >>> points = fastrv.Sobol(2, rng=1).random(4)
    >>> print(np.sort(np.floor(4 * points[:, 0])))
    [0. 1. 2. 3.]
    """

    __module__ = "fastrv"

    scramble = True

    def __init__(
        self,
        dim: int | None = None,
        rng: Any = None,
        *,
        d: int | None = None,
        seed: Any = None,
        scramble: bool = True,
        optimization: None = None,
    ) -> None:
        if (dim is not None and d is not None) or (rng is not None and seed is not None):
            raise TypeError("d and seed are other names for dim and rng: give each only once")
        if not scramble or optimization is not None:
            raise ValueError(
                "scramble must be True and optimization None; scipy.stats.qmc.Sobol has both options"
            )
        dim = d if dim is None else dim
        rng = seed if rng is None else rng
        checked = integer("dim", dim, 1, sobol.DIMENSIONS)
        self._start(checked, *np.frombuffer(default_rng(rng).bytes(16), "<u8").tolist())

    def _start(self, dim: int, key: int, salt: int) -> None:
        super().__init__(dim, seed=key)
        self._key = (key, salt)
        self._init_quad = {"dim": dim}

    def _random(self, n: int = 1, *, workers: int = 1) -> NDArray[np.float64]:
        points = np.empty((self._allowed(n), self.d))
        sobol.fill(points, self.num_generated, 0, self._key)
        return points

    def _allowed(self, n: int) -> int:
        """Return `n` as an integer, after checking that at least `n` points are left."""
        return integer("n", n, 0, sobol.MOST_POINTS - self.num_generated)

    def random_base2(self, m: int) -> NDArray[np.float64]:
        """Draw the next ``2**m`` points.

        Parameters
        ----------
        m : int
            The exponent, from 0 to 62.

        Returns
        -------
        ndarray
            A row for each point.

        Examples
        --------
        >>> fastrv.Sobol(3, rng=1).random_base2(4).shape
        (16, 3)
        """
        return self.random(2 ** integer("m", m, 0, 62))

    def fast_forward(self, n: int) -> Self:
        """Skip points, in constant time.

        Parameters
        ----------
        n : int
            How many, >= 0. There are 2**62 in all.

        Returns
        -------
        Sobol
            This engine.

        Examples
        --------
        >>> fastrv.Sobol(3, rng=1).fast_forward(10**15).num_generated
        1000000000000000
        """
        self.num_generated += self._allowed(n)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"format": STATE_FORMAT, "dim": self.d, "key": self._key, "position": self.num_generated}

    def __setstate__(self, state: dict[str, Any]) -> None:
        refuse_newer("pickle", state["format"], STATE_FORMAT)
        self._start(state["dim"], *state["key"])
        self.num_generated = state["position"]
