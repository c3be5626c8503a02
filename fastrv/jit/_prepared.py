"""A distribution whose set-up is done, as a value that compiled code can take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import NativeValue, box, make_attribute_wrapper, models, register_model, unbox

from .._backend.compilation import numba_api
from .._backend.compilation.numba_api import cgutils, lower_constant
from .._backend.language.annotations import Words
from .._backend.language.casts import int64
from .._backend.language.pointers import put, stack, view
from .._backend.language.status import DONE
from .._backend.loading.native_code import c_address
from .._compiler.recipe import DrawMode, record
from .._custom.composition.parts import as_distribution, require_single
from .._custom.copula import Copula
from .._families.vector_family import Multivariate
from .._runtime.distribution import Distribution
from .._runtime.fast_path.specialization import TracedCall
from .._runtime.fast_path.unboxing import INTEGER, REAL
from .._runtime.job import Job, kind_of, parameter_for
from ._errors import WORD
from ._linking import OUT_OF_MEMORY, Link, Routine, Values, enter, enter_from_python
from ._routines import many_values, one_value
from ._row_links import RowLink


class _UnivariateLink(Link):
    """The link of a prepared univariate distribution. Its routine is compiled at the first call."""

    def __init__(self, traced: TracedCall, many: bool) -> None:
        super().__init__()
        self._traced = traced
        self._make = many_values if many else one_value

    def handle_in_python(self, state: int, values: int) -> int:
        with numba_api.compiler_lock:
            if not self._routines:
                self.add(self._make(self._traced))
                self._routines[0].next = OUT_OF_MEMORY.first
        return enter_from_python(self.first, state, values)


class CopulaRoutine(Routine):
    vectors: int
    """The routine that fills the rows, before the marginals are applied."""
    marginal: int
    """The routine that replaces a number by its marginal's value. It takes the number and its column."""
    length: int
    """The number of columns in a row."""


def _fill_copula(routine: CopulaRoutine, state: Words, values: Values) -> int:
    """Draw a copula's rows, and then replace each number by its column's marginal value."""
    status = enter(routine.vectors, state, values)
    passed = stack(Values, 1)
    for k in range(values.count if status == DONE else 0):
        passed.out = values.out + 8 * k
        put(passed.parameters, (view(passed.out, int64)[0], k % routine.length))
        status |= enter(routine.marginal, state, passed)
    return status


def _copula_link(dist: Copula) -> Link:
    recipe, arguments, dtype = dist._marginals
    _require_no_python(Job(recipe, (0.0, 0, *arguments), dtype))
    traced = TracedCall(
        lambda *given: Job(recipe, (*given, *arguments), dtype), bytes([REAL, INTEGER]), (0.0, 0)
    )
    link = Link()
    vectors = RowLink(dist._prepared.description, 0, dist._prepared)
    marginal = one_value(traced)
    routine = CopulaRoutine(
        c_address(_fill_copula), vectors=vectors.first, marginal=marginal.address, length=dist._shape[-1]
    )
    link.add(routine.keeping(vectors, marginal))
    return link


def _multivariate_link(dist: Multivariate) -> Link:
    if batch := dist._shape[: len(dist._shape) - dist._axes]:
        raise ValueError(f"dist must have one set of parameters, got a batch of shape {batch}")
    if dist._prepared is None:
        raise TypeError(
            "dist must not be a kernel density estimate of vectors: in the kernel, pick a point with a "
            "prepared Discrete, and add a prepared MultivariateNormal"
        )
    return (
        _copula_link(dist)
        if isinstance(dist, Copula)
        else RowLink(dist._prepared.description, 0, dist._prepared)
    )


def _trace_univariate(dist: Distribution) -> TracedCall:
    if dist._labels is not None:
        raise TypeError(
            f"dist must draw real numbers, got values of dtype {dist._labels.dtype}: prepare a "
            "Discrete without values, and index your own array with its draws"
        )
    require_single("dist", dist)
    _require_no_python(job := dist._job(dist._dtype))
    return TracedCall.of_job(job)


def _require_no_python(job: Job) -> None:
    graph = record(
        job.recipe, [parameter_for(kind_of(each)) for each in job.arguments], job.dtype, DrawMode.STREAM
    )
    if graph.calls_python:
        raise TypeError(
            "dist must not call a Python function, as Inverse and Rejection do: use NumericalInverse "
            "with its pdf or cdf, or write the function in your kernel and apply it to rng.random()"
        )


class Prepared:
    """A distribution that compiled code can sample. `prepare` makes one.

    Parameters
    ----------
    dist : Distribution
        The distribution.

    Examples
    --------
    >>> die = fastrv.jit.prepare(fastrv.Integers(1, 7))
    >>> 1 <= fastrv.jit.stream(1).draw(die) <= 6
    True
    """

    __module__ = "fastrv.jit"

    def __init__(self, dist: Distribution) -> None:
        self._dist = dist
        axes = dist._axes if isinstance(dist, Multivariate) else 0
        self._links: Sequence[Link]
        if isinstance(dist, Multivariate):
            self._links = [_multivariate_link(dist)] * 2
            self._length = dist._shape[-1] if axes else 1
        else:
            traced = _trace_univariate(dist)
            self._links = [_UnivariateLink(traced, False), _UnivariateLink(traced, True)]
            self._length = 1
        self._one, self._many = (link.address for link in self._links)
        self._numba_type_ = PreparedType(dist._dtype, axes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._dist,)

    def __repr__(self) -> str:
        return f"fastrv.jit.prepare({self._dist!r})"


def prepare(dist: Any) -> Prepared:
    """Do a distribution's set-up once, so that compiled code can sample it.

    Parameters
    ----------
    dist : distribution
        One of fastrv's or SciPy's, with one set of parameters.

    Returns
    -------
    Prepared
        Pass it to a kernel as an argument, and sample it there with `Stream.draw`.

    Raises
    ------
    TypeError
        If it calls a Python function, as `Inverse` and `Rejection` do, or draws no numbers.
    ValueError
        If its parameters are arrays.

    Examples
    --------
    >>> from numba import njit
    >>> die = fastrv.jit.prepare(fastrv.Integers(1, 7))
    >>> @njit
    ... def two_throws(rng, die):
    ...     return rng.draw(die) + rng.draw(die)
    >>> 2 <= two_throws(fastrv.jit.stream(1), die) <= 12
    True
    """
    return dist if isinstance(dist, Prepared) else Prepared(as_distribution("dist", dist))


class PreparedType(types.Type):  # type: ignore[misc]
    """The Numba type of a `Prepared`.

    `result` is the dtype of its values, and `axes` is 0 for numbers, 1 for vectors and 2 for matrices.
    """

    __module__ = "fastrv.jit"

    def __init__(self, result: np.dtype[Any], axes: int) -> None:
        self.result = result
        self.axes = axes
        super().__init__(f"fastrv.Prepared({result}{'[:]' * axes})")


_FIELDS = "_one", "_many", "_length"
"""The attributes that compiled code reads: the links for one value and for a fill, and a row's length."""
_constants: list[Prepared] = []
"""Each `Prepared` that a kernel uses as a global. It is kept alive, as the kernel holds its addresses."""


@register_model(PreparedType)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        references = [("owner", types.MemInfoPointer(types.voidptr)), ("parent", types.pyobject)]
        super().__init__(manager, kind, references + [(name[1:], types.int64) for name in _FIELDS])


for _name in _FIELDS:
    make_attribute_wrapper(PreparedType, _name[1:], _name)


@unbox(PreparedType)
def _unbox(kind: Any, thing: Any, c: Any) -> Any:
    value = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    for name in _FIELDS:
        number = c.pyapi.object_getattr_string(thing, name)
        setattr(value, name[1:], c.pyapi.long_as_longlong(number))
        c.pyapi.decref(number)
    value.parent = thing
    value.owner = c.pyapi.nrt_meminfo_new_from_pyobject(cgutils.voidptr_t(None), thing)
    return NativeValue(value._getvalue(), is_error=c.pyapi.c_api_error())


@box(PreparedType)
def _box(kind: Any, value: Any, c: Any) -> Any:
    c.pyapi.incref(thing := cgutils.create_struct_proxy(kind)(c.context, c.builder, value).parent)
    c.context.nrt.decref(c.builder, kind, value)
    return thing


@lower_constant(PreparedType)
def _as_constant(context: Any, builder: Any, kind: Any, prepared: Prepared) -> Any:
    """Lower a `Prepared` that is a global. Numba sees its addresses, and so does not cache the kernel."""
    _constants.append(prepared)
    value = cgutils.create_struct_proxy(kind)(context, builder)
    one, many, parent = (
        context.add_dynamic_addr(builder, x, "prepared")
        for x in (prepared._one, prepared._many, id(prepared))
    )
    value.one = builder.ptrtoint(one, WORD)
    value.many = builder.ptrtoint(many, WORD)
    value.length = WORD(prepared._length)
    value.parent = parent
    return value._getvalue()
