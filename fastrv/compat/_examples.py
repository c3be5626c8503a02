"""Calls that reach every kernel of `fastrv.compat`, so that the package ships them."""

from typing import Any

import numpy as np

from .._families.examples import Examples
from . import Generator, RandomState, _plans
from ._trials import passes


def _try_all(*_: Any) -> None:
    for kind, planners in (Generator, _plans.Modern()), (RandomState, _plans.Legacy()):
        for engine in np.random.PCG64, np.random.MT19937:
            kind(engine(1)).random()
            for name in _plans.names_in(planners):
                passes(getattr(planners, name), name, kind.__mro__[1], engine)


EXAMPLES: Examples = {"compat": [_try_all]}
