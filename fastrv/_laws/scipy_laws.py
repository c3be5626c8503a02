"""Small corrections to SciPy's distributions, for the laws that sampling tables are fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats


class Floored:
    """Wraps one of SciPy's distributions of integers, and rounds the argument of `cdf` and `sf` down.

    For some of those distributions, SciPy's cdf is NaN between the integers.
    """

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._frozen, name)

    def cdf(self, x: Any) -> Any:
        return self._frozen.cdf(np.floor(x))

    def sf(self, x: Any) -> Any:
        return self._frozen.sf(np.floor(x))


class Cases:
    """A law that takes each element from the first of `laws` whose condition holds, or else from `usual`."""

    def __init__(self, conditions: Sequence[Any], laws: Sequence[Any], usual: Any) -> None:
        self._conditions = conditions
        self._laws = laws
        self._usual = usual

    def support(self) -> tuple[Any, Any]:
        return self._usual.support()

    def __getattr__(self, name: str) -> Any:
        *methods, usual = (getattr(law, name) for law in (*self._laws, self._usual))

        @np.errstate(all="ignore")
        def chosen(*points: Any) -> Any:
            return np.select(self._conditions, [each(*points) for each in methods], usual(*points))[()]

        return chosen


class _Wrapped(stats.rv_continuous):  # type: ignore[misc]
    """The von Mises distribution on [-pi, pi], wherever its centre is."""

    def _argcheck(self, mu: Any, kappa: Any) -> Any:
        return np.isfinite(mu) & (kappa >= 0) & np.isfinite(kappa)

    def _pdf(self, x: Any, mu: Any, kappa: Any) -> Any:
        return np.exp(kappa * special.cosm1(x - mu)) / (2 * np.pi * special.i0e(kappa))

    def _cdf(self, x: Any, mu: Any, kappa: Any) -> Any:
        return np.clip(stats.vonmises.cdf(x - mu, kappa) - stats.vonmises.cdf(-np.pi - mu, kappa), 0, 1)


wrapped_von_mises = _Wrapped(a=-np.pi, b=np.pi, name="vonmises", momtype=1)
