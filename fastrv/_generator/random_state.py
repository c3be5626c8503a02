"""`RandomState`: its seeding, saved state and pickling."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engines.base import STATE_FORMAT, refuse_newer
from .._engines.tiled import Tiled
from . import Generator
from .core import attributes_of, restore_attributes
from .legacy_samplers import LegacySamplers

_NO_SPARE = {"has_gauss": 0, "gauss": 0.0}
"""The fields in which NumPy's state keeps an unused normal. fastrv never keeps one."""
_WORDS = np.dtype("<u8")
_LEGACY = 0xB5AD4ECE
"""A word that is appended to the words of a `RandomState`'s seed.

As in NumPy, `RandomState` and `default_rng` then give different streams for the same seed.
"""


class RandomState(LegacySamplers):
    """A `numpy.random.RandomState` with fastrv's samplers, for code that takes no `Generator`.

    Parameters
    ----------
    seed : None, int, array of ints or BitGenerator
        Each integer is in [0, 2**32). None takes a seed from the operating system.

    Raises
    ------
    TypeError, ValueError
        If `seed` is not made of integers in that range.

    Examples
    --------
    >>> isinstance(fastrv.random.RandomState(1), np.random.RandomState)
    True
    """

    __module__ = "fastrv.random"
    _bit_generator: Any

    def __init__(self, seed: Any = None) -> None:
        engine = seed if isinstance(seed, np.random.BitGenerator) else Tiled(_entropy(seed))
        super().__init__(engine)
        self._generator = Generator(engine)
        self._sampler = self._generator._sampler

    def seed(self, seed: Any = None) -> None:
        """Start again, as a new ``RandomState(seed)`` would.

        Parameters
        ----------
        seed : None, int or array of ints
            Each integer is in [0, 2**32). None takes a seed from the operating system.

        Returns
        -------
        None

        Raises
        ------
        TypeError, ValueError
            If `seed` is not made of integers in that range.

        Examples
        --------
        >>> state = fastrv.random.RandomState()
        >>> state.seed(1)
        >>> state.rand() == fastrv.random.RandomState(1).rand()
        True
        """
        if isinstance(self._bit_generator, Tiled):
            Tiled.__init__(self._bit_generator, _entropy(seed))
        else:
            super().seed(seed)
        self._sampler.engine._is_from_system = seed is None

    def get_state(self, legacy: bool = True) -> Any:  # type: ignore[override]
        """Save the state, for `set_state`.

        Parameters
        ----------
        legacy : bool, optional
            Whether to return a tuple that is laid out as NumPy's is, and not a dict.

        Returns
        -------
        tuple or dict

        Examples
        --------
        >>> state = fastrv.random.RandomState(1)
        >>> saved, first = state.get_state(), state.rand()
        >>> state.set_state(saved)
        >>> state.rand() == first
        True
        """
        if not isinstance(self._bit_generator, Tiled):
            return super().get_state(legacy)  # type: ignore[call-overload]
        state = self._bit_generator.state
        if not legacy:
            return state | _NO_SPARE
        key, salt, position = state["state"].values()
        words = np.array([key, salt, position, STATE_FORMAT], _WORDS).view("<u4").astype(np.uint32)
        return "Tiled", words, 0, 0, 0.0

    def set_state(self, state: Any) -> None:
        """Go back to a saved state.

        Parameters
        ----------
        state : tuple or dict
            What `get_state` returned. A state from NumPy's own `RandomState` serves as a seed.

        Returns
        -------
        None

        Raises
        ------
        TypeError, ValueError
            If `state` did not come from `get_state`.

        Examples
        --------
        >>> state = fastrv.random.RandomState(1)
        >>> saved, first = state.get_state(), state.rand()
        >>> state.set_state(saved)
        >>> state.rand() == first
        True
        """
        engine = self._bit_generator
        if not isinstance(engine, Tiled):
            super().set_state(state)
        elif not isinstance(state, Mapping | tuple | list):
            raise TypeError(f"state must be a dict or a tuple, got {type(state).__name__}")
        elif (state.get("bit_generator") if isinstance(state, Mapping) else (*state, None)[0]) == "MT19937":
            (numpy_state := np.random.RandomState(0)).set_state(state)  # type: ignore[arg-type]
            Tiled.__init__(engine, numpy_state.randint(2**32, size=8, dtype=np.uint32))
        else:
            engine.state = state if isinstance(state, Mapping) else _from_tuple(state)
        self._sampler.engine._is_from_system = False

    def __reduce__(self) -> tuple[Any, ...]:
        attributes = attributes_of(self, ("_generator", "_sampler"))
        state = {"format": STATE_FORMAT, "attributes": attributes}
        if type(self).__init__ is RandomState.__init__:
            return type(self), (self._bit_generator,), state
        return _rebuilt, (type(self), self._bit_generator), state

    def __setstate__(self, state: Any) -> None:
        if "attributes" not in state:  # This state came from NumPy's `__getstate__`.
            self.set_state(state)
            return
        refuse_newer("pickle", state["format"], STATE_FORMAT)
        restore_attributes(self, state["attributes"])

    def __str__(self) -> str:
        return f"fastrv.random.RandomState({self._bit_generator!r})"

    __repr__ = __str__


def _rebuilt(kind: Any, engine: np.random.BitGenerator) -> Any:
    """Make a subclass's instance without its own constructor. Pickles name this function."""
    state = kind.__new__(kind)
    RandomState.__init__(state, engine)
    return state


def _entropy(seed: Any) -> Any:
    """Check a `RandomState`'s seed by NumPy's rules, and return the seed for the default engine."""
    if seed is None:
        return None
    if type(seed) is int and 0 <= seed < 2**32:
        return seed | _LEGACY << 32  # The same two words as below, in the form that is quickest.
    numbers = np.asarray(seed if np.ndim(seed) else operator.index(seed))
    if numbers.ndim > 1:
        numbers = numbers.squeeze()
    if numbers.size and numbers.dtype.kind not in "biu" and type(seed) is not int:
        raise TypeError(f"seed must be integers, got {seed!r}")
    if numbers.ndim > 1 or not numbers.size or numbers.min() < 0 or numbers.max() >= 2**32:
        raise ValueError(f"seed must be an integer in [0, 2**32), or one row of them, got {seed!r}")
    return [*map(int, numbers.ravel()), _LEGACY]


def _from_tuple(state: Any) -> dict[str, Any]:
    """Convert the tuple that `get_state` returns to the default engine's state dict."""
    if len(state) < 3 or state[0] != "Tiled" or np.shape(state[1]) != (8,):
        raise ValueError(f"state must come from get_state, got {state!r}")
    key, salt, position, version = np.array(state[1], "<u4").view(_WORDS).tolist()
    return {
        "bit_generator": "Tiled",
        "format": version,
        "state": {"key": key, "salt": salt, "position": position},
        "seed_sequence": np.random.SeedSequence([key, salt]),
    }
