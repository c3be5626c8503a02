"""A model with its parameters, which is a distribution."""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._backend.extension.wrappers import keeping_subnormals
from .._backend.language.annotations import FLOAT64
from .._compiler.graph import Value
from .._compiler.keyed import KeyedBuilder
from .._compiler.recipe import Builder, DrawMode, record
from .._runtime.distribution import PICKLE_FORMAT, ByValue, Distribution
from .._runtime.job import Argument, Job, Table, kind_of, parameter_for
from .._runtime.sampler import Sampler
from .._runtime.size_and_dtype import Out, Size, broadcast_shape, float_dtype, row_output
from . import arrays, statements
from .function_text import FunctionText, ModelError, parsed
from .recorder import NeedsConstants, PathEnds, Recorder
from .snapshot import Form, description
from .symbolic import (
    GENERATOR,
    Attributes,
    InnerModel,
    Items,
    Library,
    Sampleable,
    TableView,
    Unusable,
    UserFunction,
    describe,
    dtype_of,
    is_number,
)


def _lowered(value: Any) -> tuple[Any, Sequence[Argument]]:
    """Return what the compiled code of a model depends on in an input, and that input's arguments."""
    if isinstance(value, np.ndarray):
        return ("array", value.shape), [Table(value if value.size else np.zeros(1, value.dtype))]
    if not isinstance(value, Distribution):
        return ("number",), [value]
    try:
        recipe, arguments, dtype = value._job(value._dtype)
    except (TypeError, ValueError):
        return ("unusable", f"a {type(value).__name__} whose values are not single numbers"), []
    if value._labels is not None or broadcast_shape(*arguments):
        return ("unusable", f"a {type(value).__name__} with labels or with arrays of parameters"), []
    if not value._is_thread_safe:
        return ("unusable", f"a {type(value).__name__} that calls Python. Use a NumericalInverse"), []
    return ("distribution", recipe, dtype, len(arguments)), arguments


def _symbolic_inputs(layouts: Sequence[Any], parameters: Sequence[Value]) -> list[Any]:
    left = iter(parameters)
    inputs: list[Any] = []
    for kind, *details in layouts:
        if kind == "array":
            (shape,) = details
            strides = tuple(math.prod(shape[k + 1 :]) for k in range(len(shape)))
            inputs.append(TableView(next(left), 0, shape, strides, max(math.prod(shape), 1)))
        elif kind == "distribution":
            recipe, dtype, count = details
            inputs.append(Sampleable(recipe, [next(left) for _ in range(count)], dtype))
        elif kind == "constant":
            next(left)
            inputs += details
        else:
            inputs.append(next(left) if kind == "number" else Unusable(*details))
    return inputs


def _symbolic(form: Form, inputs: Sequence[Any]) -> Any:
    """Return the value that a form describes, for the translation."""

    def named(pairs: Form) -> dict[Any, Any]:
        return {name: _symbolic(each, inputs) for name, each in pairs}

    match form:
        case "input", index:
            return inputs[index]
        case ("constant", _, value) | ("exception", value):
            return value
        case "items", items, fields:
            return Items(tuple(_symbolic(each, inputs) for each in items), fields)
        case "dict", pairs:
            return named(pairs)
        case "record", name, pairs:
            return Attributes(name, named(pairs))
        case "library", name:
            return Library(name)
        case "model", function:
            return InnerModel(_symbolic(function, inputs))
        case "function", text, names, defaults, keywords:
            source = FunctionText(*text)
            given = tuple(_symbolic(each, inputs) for each in defaults)
            return UserFunction(parsed(source), source, named(names), given, named(keywords))
    return Unusable(form[1])


class Outcome(NamedTuple):
    """How a model's result is stored."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    """The shape of a tuple or an array, and () for a number or a dict."""
    row: np.dtype[Any]
    """The dtype of the job. Unless the result is one number, it has a field for each number."""


def _flat(dtype: Any) -> np.dtype[Any]:
    """Return a structured dtype with the same layout, in which each field is a single number."""
    fields = [
        (x.base, at + k * x.base.itemsize)
        for x, at in dtype.fields.values()
        for k in range(math.prod(x.shape))
    ]
    formats, offsets = map(list, zip(*fields, strict=True))
    names = list(map(str, range(len(fields))))
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize})


def _fields(r: Recorder, result: Any) -> tuple[Outcome, list[Any]]:
    """Return the layout of a model's result, and its numbers."""
    if is_number(result):
        return Outcome(dtype_of(result), (), dtype_of(result)), [r.widened(result, dtype_of(result))]
    if isinstance(result, Items) and result.fields:
        result = dict(zip(result.fields, result.items, strict=True))
    if isinstance(result, dict) and result and all(isinstance(name, str) and name for name in result):
        parts = {name: arrays.typed(r, x) for name, x in result.items()}
        dtype = np.dtype([(name, kind, items.shape) for name, (items, kind) in parts.items()], align=True)
        numbers = [x for items, _ in parts.values() for x in items.flat]
        return Outcome(dtype, (), _flat(dtype)), numbers
    if arrays.is_sequence(result) and (found := arrays.typed(r, result))[0].size:
        items, dtype = found
        return Outcome(dtype, items.shape, _flat(np.dtype([("items", dtype, items.shape)]))), list(items.flat)
    r.refuse(f"a model that returns {describe(result)}. Always return a number, or a tuple or dict of them")


class ModelRecipe:
    """The recipe of a model, for one form of its snapshot and one layout of its inputs."""

    outcome: Outcome

    def __init__(self, form: Form, layouts: Sequence[Any]) -> None:
        self._form = form
        self._layouts = layouts

    def __call__(self, p: Builder, *parameters: Value) -> Any:
        r = Recorder(builder := KeyedBuilder(p))
        inputs = _symbolic_inputs(self._layouts, parameters)
        r.inputs_behind = {x: frozenset([k]) for k, x in enumerate(inputs) if isinstance(x, Value)}
        function, arguments, keywords = _symbolic(self._form, inputs).items
        try:
            result = statements.call(r, function, "", [GENERATOR, *arguments.items], keywords)
            r.source = function.source
            r.node = function.definition
            self.outcome, numbers = _fields(r, result)
        except PathEnds:  # Every outcome fails, or none ends.
            self.outcome = Outcome(FLOAT64, (), FLOAT64)
            numbers = [0.0]
        values = builder.finish(numbers)
        return values if self.outcome.row.names else values[0]

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the model's code, by which a checkpoint knows it."""
        return hashlib.sha256(description(self._form).encode()).hexdigest()


@functools.lru_cache(256)
def _recorded(form: Form, layouts: tuple[Any, ...], kinds: tuple[Any, ...]) -> ModelRecipe | frozenset[int]:
    """Return a model's recipe, or the indices of the inputs that must first become constants.

    Recording the recipe once finds the type of its result, or refuses it.
    """
    recipe = ModelRecipe(form, layouts)
    try:
        record(recipe, list(map(parameter_for, kinds)), FLOAT64, DrawMode.LANES)
    except NeedsConstants as request:
        return request.args[0]
    except RecursionError:
        raise ModelError(
            "fastrv cannot compile a model that is nested so deeply. Split its longest expression"
        ) from None
    return recipe


class _BoundModel(Distribution):
    """The distribution of the outcomes of a model, for one snapshot of its parameters and its globals."""

    _is_a_model = True

    def __init__(self, name: str, form: Form, inputs: Sequence[Any]) -> None:
        self._name = name
        self._form = form
        self._inputs = inputs
        lowered = list(map(_lowered, inputs))
        self._job_arguments = tuple(x for _, arguments in lowered for x in arguments)
        layouts = tuple(layout for layout, _ in lowered)
        kinds = tuple(map(kind_of, self._job_arguments))
        while isinstance(found := _recorded(form, layouts, kinds), frozenset):
            layouts = tuple(("constant", inputs[k]) if k in found else x for k, x in enumerate(layouts))
        self._recipe = found
        self._dtype = self._recipe.outcome.dtype
        self._arguments = {"code": self._recipe.digest, "values": inputs}

    @property
    def _is_thread_safe(self) -> bool:
        return True

    def _job(self, dtype: DTypeLike) -> Job:
        if self._recipe.outcome.row.names:
            raise TypeError(
                f"the model {self._name} must return one number to be a part of another distribution"
            )
        return self._job_of_outcomes(dtype)[0]

    def _job_of_outcomes(self, dtype: DTypeLike) -> tuple[Job, tuple[int, ...]]:
        _, shape, row = self._recipe.outcome
        if np.dtype(dtype) == self._dtype:
            return Job(self._recipe, self._job_arguments, row), shape
        if row.names:
            raise TypeError(
                f"dtype must be that of the model's outcomes, {self._dtype}, got {np.dtype(dtype)}"
            )
        return Job(self._recipe, self._job_arguments, float_dtype(dtype)), ()

    @keeping_subnormals
    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        job, shape = self._job_of_outcomes(self._dtype if dtype is None else dtype)
        target, _ = row_output((), shape, size, self._dtype if job.dtype.names else job.dtype, out)
        # A failed call must leave `out` as it was.
        result = target if out is None else np.empty(target.shape, target.dtype)
        rows = result.reshape(-1).view(job.dtype)
        try:
            with sampler.take(rows.size) as reservation:
                reservation.fill(job, rows)
        except Exception as error:
            if (number := vars(error).pop("element", None)) is None:
                raise
            text = str(error.args[0]) if error.args else ""
            error.args = (f"{text}\n  in outcome {number} of the model {self._name}",)
            raise error.with_traceback(None) from None
        if out is not None:
            target[...] = result
            return out
        if size is None and not shape:
            return result[()] if job.dtype.names else result.item()
        return result

    def _make_law(self) -> Any:
        raise NotImplementedError(
            f"the model {self._name} has no exact cdf or moments: estimate them with monte_carlo"
        )

    def __getstate__(self) -> dict[str, Any]:
        given = {"name": self._name, "form": ByValue(self._form), "inputs": self._inputs}
        return {"format": PICKLE_FORMAT, "arguments": given}

    def __repr__(self) -> str:
        return f"<the model {self._name} with its parameters>"
