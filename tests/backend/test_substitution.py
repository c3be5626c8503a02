import numba

from fastrv._backend.compilation import compiling
from fastrv._backend.language.marks import inline, name_of
from fastrv._backend.language.substitution import Substitution


@inline
def one(x):
    return x + 1


@inline
def ten(x):
    return x + 10


@inline
def twice(x):
    return one(one(x))


@inline
def real(x):
    return x.real  # An attribute with the function's own name is no call of it.


def around(helper):
    return inline(lambda x: real(helper(x)))


def compiled(function):
    compiling.register_steps()
    return numba.njit(lambda: function(0))()


def test_helpers_are_replaced_at_any_depth_and_in_closures():
    with_ten, original = Substitution("ten", {one: ten}), around(twice)
    copy = with_ten(original)
    assert (compiled(copy), compiled(original)) == (20, 2)
    assert name_of(copy) != name_of(original)
    assert with_ten(original) is copy


def test_a_function_without_them_is_not_copied():
    assert Substitution("ten", {one: ten})(real) is real
