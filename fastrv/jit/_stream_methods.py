"""The methods of a stream. Each looks at the form of its arguments, and returns the call to make.

In plain Python the arguments are values, and the call follows at once. For Numba they are `Typed` stand-ins,
and the call is compiled. A docstring of a method that `Generator` also has becomes the Notes section of its
public docstring.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._families.multivariate.multinomial import without_mask
from .._families.multivariate.shuffles import has_hidden_bytes, require_positions
from .._generator import Generator, default_rng
from .._methods.precision import precision_of
from .._runtime.masks import masked_as_zero, unmasked
from .._runtime.rows.description import Description, Parameter
from . import _results
from ._elementwise_links import ROUTES, job_of
from ._forms import PendingCall, Typed, constant, form_of
from ._linking import name_for, run_one
from ._row_links import DESCRIPTIONS, unfactored_normal

Method = Callable[..., PendingCall]
"""A method of a stream. It takes the stream's state words in place of `self`."""

METHODS: dict[str, Method] = {}


def _method(function: Method) -> Method:
    METHODS[function.__name__] = function
    return function


def _parameter(state: Any, name: str, value: Any) -> tuple[str, Any]:
    """Return a parameter's letter in the name of a link (see `_linking.read`), and the value to pass."""
    form = form_of(value := unmasked(name, value))
    if form.is_none and name == "high":
        return "-", None
    if form.dtype is None or form.dtype.kind not in "biuf" or (form.ndim and form.dtype == np.uint64):
        raise TypeError(f"{name} must be a real number, or an array of floats or int64, got {form}")
    letter = "d" if form.dtype.kind == "f" else "q"
    if form.ndim:
        return letter.upper(), value if form.is_array else PendingCall(np.asarray, (value,))
    if form.is_array:
        return letter, PendingCall(_results.item, (value,))
    return letter, PendingCall(_results.below_two_to_63, (state, value)) if form.dtype == np.uint64 else value


def _target(out: Any) -> tuple[np.dtype[Any], bool]:
    """Check that `out` is a writable array. Return its dtype, and whether it is contiguous."""
    form = form_of(out)
    if not form.is_array or form.dtype is None:
        raise TypeError(f"out must be a NumPy array, got {form}")
    if not form.is_writable:
        raise ValueError("out must be writable, got a read-only array")
    return form.dtype, form.is_contiguous


def _elementwise(sampler: str, state: Any, given: dict[str, Any]) -> PendingCall:
    """Return the call for an element-wise sampler: a single draw, a new array, or a fill of `out`."""
    route = ROUTES[sampler]
    size = given.get("size")
    out = given["out"]
    fills = not form_of(out).is_none
    dtype = np.dtype(constant("dtype", given["dtype"])) if "dtype" in given else _target(out)[0]
    options = [dtype, *(constant(name, given[name]) for name in route.options[1:])]
    pairs = [_parameter(state, name, given[name]) for name in route.parameters]
    letters = "".join(letter for letter, _ in pairs)
    parameters = tuple(value for _, value in pairs)
    # Empty arrays stand for the parameters, so that only their types and the options are checked here.
    job_of(sampler, [None if letter == "-" else np.empty(0, letter.lower()) for letter in letters], options)
    ndim = max((form_of(given[name]).ndim for name in route.parameters), default=0)
    many = fills or ndim > 0 or not form_of(size).is_none
    link = name_for("sampler", sampler, many, letters, [dtype.name, *options[1:]])
    if not many:
        return PendingCall(run_one, (link, state, dtype, parameters))
    if not fills and form_of(size).is_none:
        return PendingCall(_results.broadcast, (link, state, dtype, parameters))
    if ndim > (form_of(out).ndim if fills else form_of(size).length):
        raise ValueError(f"shape mismatch: the result has too few dimensions for a parameter with {ndim}")
    if not fills:
        return PendingCall(_results.sized, (link, state, size, dtype, parameters))
    if _target(out)[0] != dtype or not form_of(size).is_none:
        raise TypeError(f"out must have dtype {dtype} and come without size, got {form_of(out)}")
    return PendingCall(
        _results.into_contiguous if _target(out)[1] else _results.into_any, (link, state, out, parameters)
    )


def _add_elementwise(sampler: str) -> None:
    """Add an element-wise sampler and its ``fill_`` form to `METHODS`."""
    state, *declared = inspect.signature(ROUTES[sampler].function).parameters.values()
    out = inspect.Parameter("out", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    filled = [out, *(x for x in declared if x.name not in ("size", "dtype", "out"))]
    for name, parameters in (sampler, declared), (f"fill_{sampler}", filled):

        def method(state: Any, name: str = name, **given: Any) -> PendingCall:
            call = _elementwise(sampler, state, given)
            return call if name == sampler else PendingCall(_results.ignore, (call,))

        vars(method)["__signature__"] = inspect.Signature([state, *parameters])
        METHODS[name] = method


for _sampler in ROUTES:
    _add_elementwise(_sampler)


def _array(name: str, value: Any, ndim: int = 1) -> Any:
    """Return `value` without its mask, after checking that it is real numbers in `ndim` dimensions."""
    form = form_of(value := unmasked(name, value))
    if form.ndim != ndim or form.dtype is None or form.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers in {ndim} dimension{'s' * (ndim > 1)}, got {form}")
    return value


def _precision(value: Any) -> float:
    return precision_of(form_of(value))


def _picks(size: Any, *arguments: Any) -> PendingCall:
    return (
        PendingCall(_results.one_pick, arguments)
        if form_of(size).is_none
        else PendingCall(_results.picks, (size, *arguments))
    )


@_method
def choice(
    self: Any,
    a: Any,
    size: Any = None,
    replace: Any = True,
    p: Any = None,
    axis: Any = 0,
    shuffle: Any = True,
) -> PendingCall:
    """In a stream, `axis` must be 0."""
    form = form_of(a := unmasked("a", a))
    if not form.ndim and (form.is_array or form.dtype is None or form.dtype.kind not in "iu"):
        raise ValueError(f"a must be a sequence or an integer, got {form}")
    weights = None if form_of(p).is_none else _array("p", masked_as_zero(p))
    return _picks(size, self, a, replace, weights, axis, _precision(p))


@_method
def categorical(self: Any, weights: Any, size: Any = None) -> PendingCall:
    """In a stream, `weights` must have one dimension."""
    weights = _array("weights", masked_as_zero(weights))
    return _picks(size, self, PendingCall(len, (weights,)), True, weights, 0, math.nan)


@_method
def fill_categorical(self: Any, out: Any, weights: Any) -> PendingCall:
    if _target(out)[0] != np.int64:
        raise TypeError(f"out must be an array of int64, got {form_of(out)}")
    return PendingCall(_results.fill_categorical, (self, out, _array("weights", masked_as_zero(weights))))


@_method
def shuffle(self: Any, x: Any, axis: Any = 0) -> PendingCall:
    if not (form := form_of(unmasked("x", x))).is_writable:
        raise ValueError(f"x must be a list or a writable array, got {form}")
    if not (form.is_array or isinstance(x, Typed)):
        require_positions(x)
    if not form.is_array or not has_hidden_bytes(form.dtype):
        return PendingCall(
            _results.shuffle_array if form.is_array else _results.shuffle_list, (self, x, axis)
        )
    # Each field gets the same order, from a copy of the stream.
    *others, last = (PendingCall(_results.field, (x, name)) for name in form.dtype.names)  # type: ignore[union-attr]
    calls = [
        PendingCall(_results.shuffle_field, (PendingCall(np.copy, (self,)), each, x, axis)) for each in others
    ]
    return PendingCall(
        _results.ignore, ((*calls, PendingCall(_results.shuffle_field, (self, last, x, axis))),)
    )


@_method
def permutation(self: Any, x: Any, axis: Any = 0) -> PendingCall:
    if (form := form_of(x := unmasked("x", x))).ndim:
        return PendingCall(_results.permutation, (self, x, axis))
    if form.dtype is None or form.dtype.kind not in "iu":
        raise TypeError(f"x must be an integer or an array, got {form}")
    return PendingCall(_results.order, (self, x))


def _row_parameter(state: Any, parameter: Parameter, value: Any) -> tuple[list[Any], bool]:
    """Return the values to pass for a parameter of a `Description`, and whether it has batch dimensions."""
    name = parameter.name
    axes = parameter.axes
    kind = parameter.dtype.kind
    form = form_of(value := unmasked(name, value))
    is_batched = parameter.may_be_batched and form.ndim > axes
    if kind == "c":
        if form.dtype is None or form.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be numbers, got {form}")
        number = PendingCall(_results.item, (value,)) if form.is_array else value
        parts = _results.real_part, _results.imaginary_part
        return [PendingCall(_results.complexes, (value,))] if is_batched else [
            PendingCall(f, (number,)) for f in parts
        ], is_batched
    _array(name, value, form.ndim if is_batched else axes)
    if kind == "i" and parameter.may_be_batched and not form.ndim and not form.is_array:
        # NumPy truncates a scalar count that is a float.
        return [PendingCall(_results.truncated, (state, value))], False
    if kind == "i" and form.dtype.kind not in "biu":  # type: ignore[union-attr]
        raise TypeError(f"{name} must be {'integers' if form.ndim else 'an integer'}, got {form}")
    if form.ndim:
        return [
            PendingCall(_results.int64s if kind == "i" and not axes else _results.doubles, (value,))
        ], is_batched
    number = _parameter(state, name, value)[1]
    return [PendingCall(_results.as_int64 if kind == "i" else _results.real_part, (number,))], False


def _rows(link: tuple[str, str], description: Description, state: Any, size: Any, *given: Any) -> PendingCall:
    """Return the call that draws rows from these parameters. `link` is the first words of the link's name."""
    words: list[Any] = []
    length: Any = 1
    batched = 0
    shapes = []
    for k, (parameter, value) in enumerate(zip(description.parameters, given, strict=True)):
        passed, is_batched = _row_parameter(state, parameter, value)
        words += passed
        if is_batched:
            batched |= 1 << k
            shapes.append(PendingCall(_results.BATCH_SHAPE_OF[parameter.axes], (passed[0],)))
        if parameter.name == description.length:
            length = PendingCall(_results.last_length, (passed[0],)) if parameter.axes else passed[0]
    rest = (length,) * description.axes, description.dtype, tuple(words)
    if not batched:
        return _array_or_scalar(
            PendingCall(_results.rows, (name_for(*link), state, size, *rest)), description.axes, size
        )
    if form_of(size).is_none:
        size = functools.reduce(lambda *two: PendingCall(_results.common_batch_shape, two), shapes)
    return PendingCall(_results.batched_rows, (name_for(*link, batched), state, size, *rest))


def _described(name: str, state: Any, size: Any, *given: Any) -> PendingCall:
    return _rows(("rows", name), DESCRIPTIONS[name], state, size, *given)


def _array_or_scalar(array: PendingCall, axes: int, size: Any) -> PendingCall:
    """Return the call `array`, or a call for its only item if the result is a single number."""
    return array if axes or not form_of(size).is_none else PendingCall(_results.item, (array,))


@_method
def multinomial(self: Any, n: Any, pvals: Any, size: Any = None) -> PendingCall:
    return _described("multinomial", self, size, n, without_mask(pvals))


@_method
def multivariate_normal(
    self: Any,
    mean: Any,
    cov: Any,
    size: Any = None,
    check_valid: Any = "raise",
    tol: Any = 1e-8,
    *,
    method: Any = "svd",
) -> PendingCall:
    """In a stream, each call factorises `cov`. Use `prepare` to do that only once."""
    check_valid = constant("check_valid", check_valid)
    method = constant("method", method)
    # An empty draw checks the two options.
    default_rng(0).multivariate_normal([0], [[1]], 0, check_valid, method=method)
    link = "multivariate_normal", check_valid
    return _rows(link, unfactored_normal(link[1]), self, size, mean, cov, tol, _precision(cov))


@_method
def subsets(self: Any, n: Any, k: Any, size: Any = None, *, p: Any = None) -> PendingCall:
    if form_of(p).is_none:
        return _described("subsets", self, size, n, k)
    return _described("weighted subsets", self, size, n, k, masked_as_zero(p))


def _add_rows(name: str) -> None:
    """Add a sampler of vectors or matrices to `METHODS`, with the positional parameters of `Generator`'s."""
    listed = inspect.signature(getattr(Generator, name)).parameters.values()

    def method(state: Any, size: Any, **given: Any) -> PendingCall:
        """In a stream, each call repeats the set-up for its parameters."""
        return _described(name, state, size, *(given[each.name] for each in DESCRIPTIONS[name].parameters))

    kept = [x for x in listed if x.kind is not x.KEYWORD_ONLY and x.name != "method"]
    vars(method)["__signature__"] = inspect.Signature(kept)
    METHODS[name] = method


for _sampler in sorted(filter(functools.partial(hasattr, Generator), DESCRIPTIONS.keys() - METHODS.keys())):
    _add_rows(_sampler)


def _type_of(prepared: Any) -> Any:
    if (kind := form_of(prepared).prepared) is None:
        raise TypeError(f"prepared must be what fastrv.jit.prepare returns, got {form_of(prepared)}")
    return kind


@_method
def draw(self: Any, prepared: Any, size: Any = None) -> PendingCall:
    """Sample a distribution that `prepare` has set up.

    Parameters
    ----------
    prepared : Prepared
        What `prepare` returned.
    size : int or tuple of ints, optional
        The shape of the result. The default is one value.

    Returns
    -------
    scalar or ndarray

    Raises
    ------
    TypeError
        If `prepared` is something else.

    Examples
    --------
    >>> die = fastrv.jit.prepare(fastrv.Integers(1, 7))
    >>> 1 <= fastrv.jit.stream(1).draw(die) <= 6
    True
    """
    kind = _type_of(prepared)
    if kind.axes or kind.result.kind == "c":
        link = PendingCall(_results.link_of, (prepared,))
        shape = (PendingCall(_results.length_of, (prepared,)),) * kind.axes
        return _array_or_scalar(
            PendingCall(_results.rows, (link, self, size, shape, kind.result, ())), kind.axes, size
        )
    if form_of(size).is_none:
        return PendingCall(run_one, (PendingCall(_results.link_of, (prepared,)), self, kind.result, ()))
    return PendingCall(_results.sized_prepared, (self, prepared, size, kind.result))


@_method
def fill_draw(self: Any, out: Any, prepared: Any) -> PendingCall:
    """Fill an array from a distribution that `prepare` has set up.

    Parameters
    ----------
    out : ndarray
        The array, with the distribution's dtype. For vectors, its last axis has their length.
    prepared : Prepared
        What `prepare` returned.

    Returns
    -------
    None

    Raises
    ------
    TypeError, ValueError
        If `out` is not a writable array with that dtype and length.

    Examples
    --------
    >>> die = fastrv.jit.prepare(fastrv.Integers(1, 7))
    >>> fastrv.jit.stream(1).fill_draw(x := np.empty(99, np.int64), die)
    >>> print(np.unique(x))
    [1 2 3 4 5 6]
    """
    kind = _type_of(prepared)
    dtype, contiguous = _target(out)
    if dtype != kind.result or form_of(out).ndim < max(kind.axes, 1):
        raise TypeError(f"out must be an array of {kind.result}, got {form_of(out)}")
    return PendingCall(
        _results.ignore, (PendingCall(_results.fill_prepared, (self, prepared, out, kind.axes, contiguous)),)
    )
