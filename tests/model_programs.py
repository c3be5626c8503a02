"""Generates random programs for `fastrv.model`, and compares each with Python on the same draws.

    python tests/model_programs.py FIRST_SEED COUNT

That command runs `without_fusing`, so that it compiles next to nothing.
The programs use only exact or correctly rounded operations, so the values must be equal to the bit.
"""

import collections
import contextlib
import linecache
import math
import random
import sys
from unittest import mock

import numpy as np
import pytest

import fastrv
from fastrv._compiler import sequential_lowering
from fastrv._compiler.assembler import Assembler

TABLE = np.array([0.5, -1.25, 3.0, 0.0, 7.5, -0.125, 2.0, 1e3, -4.0, 0.75])
FLOATS, INTEGERS = ["x", "y", "z"], ["i", "j"]
HEAD = """\
def f(rng, scale=1.5, count=3):
    x = rng.random() * 8 - 3
    y = rng.random() * 4
    i = int(rng.random() * 9) - 3
    z = j = 1
    v = np.zeros(LENGTH)
    w = np.ones(LENGTH)
"""
OUTCOMES = 150


class Writer:
    """Writes one program. `FIT` marks an integer result, which Python must check against 64 bits."""

    def __init__(self, chooser, draws_anywhere):
        self.pick = chooser.choice
        self.draws_anywhere = draws_anywhere
        self.loops = 0
        self.helpers = []

    def real(self, depth):
        if not depth:
            leaves = ["x", "y", "x", "y", "float(z)", "scale", "0.5", "-2.0", "0.0", "float(i)"]
            return self.pick(leaves + ["rng.random()"] * 2 * self.draws_anywhere)
        a, b, k, flag = (lambda f=f: f(depth - 1) for f in (self.real, self.real, self.integer, self.flag))
        return self.pick(
            [
                lambda: f"({a()} {self.pick('++--*')} {b()})",
                lambda: f"({a()} {self.pick('+-*')} {k()})",
                lambda: f"({a()} {self.pick(['/', '//', '%'])} ({b()} + 0.5))",
                lambda: f"{self.pick(['min', 'max'])}({a()}, {b()})",
                lambda: f"({a()} if {flag()} else {b()})",
                lambda: f"({a()} {self.pick(['and', 'or'])} {b()})",
                lambda: f"math.sqrt({a()} + 3)",
                lambda: f"float(TABLE[{k()}])",
                lambda: f"float({self.pick('vw')}[{k()} % LENGTH])",
                lambda: f"float({self.pick('vw')}[{k()} % 2 : {k()} % 5 + 2].{self.pick(['min', 'max'])}())",
                lambda: f"max(u * {a()} for u in (x, y, 0.5) if u != {b()} or u == 0.5)",
                lambda: f"abs(-{a()})",
                lambda: f"{self.pick(self.helpers)}(rng, {a()}, {k()}, v)" if self.helpers else a(),
                a,
            ]
        )()

    def integer(self, depth):
        if not depth:
            return self.pick(["i", "j", "i", "count", "2", "-3", "5"])
        a, b, x, flag = (lambda f=f: f(depth - 1) for f in (self.integer, self.integer, self.real, self.flag))
        return self.pick(
            [
                lambda: f"FIT({a()} {self.pick(['+', '-', '*', '&', '|', '^'])} {b()})",
                lambda: f"FIT({a()} {self.pick(['//', '%'])} {self.pick([b(), '4', '-1', '3'])})",
                lambda: f"FIT({self.pick(['int', 'round', 'math.floor', 'math.ceil'])}({x()}))",
                lambda: f"FIT({a()} + {flag()})",
                lambda: f"FIT({a()} ** 2)",
                lambda: f"(7, -2, {a()})[{b()} % 3]",
                lambda: f"{self.pick(['min', 'max'])}({a()}, {b()})",
                a,
            ]
        )()

    def flag(self, depth):
        def compared():
            operand = self.pick([self.real, self.integer])
            links = (
                f" {self.pick(['<', '<=', '>', '>=', '!=', '=='])} {operand(depth)}"
                for _ in range(self.pick([1, 1, 2]))
            )
            return f"({operand(depth)}{''.join(links)})"

        if not depth:
            return compared()
        return self.pick(
            [
                compared,
                lambda: f"({self.flag(depth - 1)} {self.pick(['and', 'or'])} {self.flag(depth - 1)})",
                lambda: f"(not {self.flag(depth - 1)})",
                lambda: f"({self.integer(depth - 1)} in (0, 2, j))",
            ]
        )()

    def block(self, depth, in_loop, result):
        lines = [x for _ in range(self.pick([1, 2, 2, 3])) for x in self.statement(depth, in_loop, result)]
        return ["    " + line for line in lines]

    def statement(self, depth, in_loop, result):
        kinds = ["real", "real", "integer", "swap", "late", "array"] + [
            "if",
            "if",
            "for",
            "while",
            "exit",
            "exit",
        ] * bool(depth)
        kind = self.pick(kinds + ["exit", "exit"] * in_loop)
        if kind == "real":
            return [f"{self.pick(FLOATS)} {self.pick(['=', '+=', '-='])} {self.real(2)}"]
        if kind == "integer":
            return [f"{self.pick(INTEGERS)} = {self.integer(2)}"]
        if kind == "array":
            one, other = self.pick(["vw", "wv"])
            writes = [
                f"{one}[{self.integer(1)} % LENGTH] {self.pick(['=', '+='])} {self.real(1)}",
                f"{one} += {other}",
                f"{one}[{self.integer(0)} % 3 :] = {self.real(0)}",
                f"{one}[1:] = {other}[:-1]",
            ]
            sources = [
                other,
                f"{other} + x",
                f"{other}[::-1].copy()",
                f"{other}[::-1]",
                f"np.cumsum({other})",
            ]
            return [self.pick([*writes, *(f"{one} = {x}" for x in sources), "v, w = w, v"])]
        if kind == "swap":
            return ["x, y, i, j = y, x, j, i"]
        if kind == "late":  # This variable is not assigned on every path.
            return [self.pick([f"late = {self.real(1)}"] * 3 + [f"if {self.flag(0)}: y += late"])]
        if kind == "exit":
            exits = ["return " + result] * 2 + ["break", "break", "continue"] * 2 * in_loop
            return [f"if {self.flag(1)}:", "    " + self.pick([*exits, *exits, "raise KeyError('stop')"])]
        otherwise = ["else:", *self.block(depth - 1, in_loop, result)] * self.pick([0, 0, 1])
        if kind == "if":
            return [f"if {self.flag(1)}:", *self.block(depth - 1, in_loop, result), *otherwise]
        self.loops += 1
        n = f"n{self.loops}"
        if kind == "while":
            head = [f"{n} = 0", f"while {n} < 9 and {self.flag(0)}:", f"    {n} += 1"]
        else:
            ends = ["count", f"{self.integer(1)} % 7", "i % 9, -2, -2", "-1, j % 5"]
            head = [
                self.pick(
                    [
                        f"for j in range({self.pick(ends)}):",
                        f"for {n} in range({self.pick(ends)}):",
                        "for j, y in enumerate((0.5, x, scale)):",
                    ]
                )
            ]
        return [*head, *self.block(depth - 1, True, result), *otherwise]

    def program(self):
        lines = []
        for name in ["helper"] * self.pick([0, 1]):
            lines += [
                f"def {name}(rng, x, i, v, scale=2.0, count=2):",
                "    y = z = 0.25",
                "    j = 1",
                "    late = 0.0",
                "    w = np.ones(LENGTH)",
            ]
            lines += [*self.block(2, False, "y + i"), "    return x + y"]
            self.helpers.append(name)
        result = "{'x': x, 'y': y, 'z': z, 'i': i, 'j': j, 'v': v[0] + v[2], 'w': w[1]}"
        body = [*self.block(3, False, result), *self.block(2, False, result), "    if count < 0: late = 1.0"]
        text = "\n".join([*lines, HEAD, *body, "    return " + result, ""])
        return text.replace("LENGTH", self.pick(["3", "3", "9", "35"]))


def fit(integer):
    if not -(2**63) <= integer < 2**63:
        raise OverflowError
    return integer


def defined(text):
    """Return the function `f` that a text defines. Its source is kept as a notebook's is."""
    name = f"<program {hash(text)}>"
    linecache.cache[name] = len(text), None, text.splitlines(True), name
    namespace = {"__name__": "__main__", "math": math, "np": np, "TABLE": TABLE, "fit": fit}
    exec(compile(text, name, "exec"), namespace)
    return namespace["f"]


@contextlib.contextmanager
def without_fusing():
    """Make each step a kernel of its own. Programs then share kernels, and a new one compiles little."""
    add_stage = Assembler.stage

    def in_a_new_loop(code, *arguments):
        code.mark()
        add_stage(code, *arguments)

    with (
        mock.patch.object(Assembler, "stage", in_a_new_loop),
        mock.patch.object(sequential_lowering, "fits", return_value=False),
    ):
        yield


class Scripted:
    def __init__(self, uniforms):
        self.random = iter(uniforms.ravel().tolist()).__next__


def first_uniforms(seed):
    """Return the three uniforms with which each outcome starts. Models share the draws at equal places."""
    source = "def f(rng):\n    return rng.random(), rng.random(), rng.random()\n"
    return fastrv.model(defined(source))().sample(OUTCOMES, rng=seed)


@np.errstate(all="ignore")
def check(chooser, is_sequential):
    """Compare one program with Python, and return how that ended."""
    text = Writer(chooser, is_sequential).program()
    seed = chooser.randrange(100)

    def generator():
        return np.random.Generator(np.random.PCG64(seed)) if is_sequential else seed

    plain = defined(text.replace("FIT(", "fit("))
    dist = fastrv.model(defined(text.replace("FIT(", "(")))()
    rng = generator() if is_sequential else Scripted(first_uniforms(seed))
    expected = []
    failure = None
    try:
        while len(expected) < OUTCOMES:
            expected.append(tuple(plain(rng).values()))
    except (ArithmeticError, ValueError, LookupError, NameError) as error:
        failure = error
    found = dist.sample(len(expected), rng=(used := generator())).tolist()
    np.testing.assert_array_equal(np.array(found, float), np.array(expected, float), text)
    if failure is None:
        assert not is_sequential or used.bit_generator.state == rng.bit_generator.state, text
        return "equal"
    with pytest.raises(type(failure), match=f"in outcome {len(expected)} "):
        dist.sample(OUTCOMES, rng=generator())
    return "the same error"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    endings = collections.Counter()
    for number in range(first, first + count):
        try:
            with without_fusing():
                endings[check(random.Random(number), is_sequential=number % 3 == 0)] += 1
        except (Exception, pytest.fail.Exception) as problem:
            endings["WRONG"] += 1
            print(f"Program {number}: {type(problem).__name__} {str(problem)[:300]}", flush=True)
    print(dict(endings))
