"""Finds the axis of a draw along which the outcomes run, on Sobol or antithetic points.

It is the axis whose length is `count`. Where several have that length, as 256 steps of 256 paths do, `f` is
called once with another count, which shows the axis that follows it. That call is also made if the draws take
as many dimensions as there are outcomes, since `f` may then be drawing 256 steps for one path at a time.
"""

import collections
import sys
from types import FrameType
from typing import Any, Self

from .._runtime.size_and_dtype import Shape

Site = tuple[tuple[Any, int], ...]
"""Where a draw is made: the code and the instruction of each call between `f` and the draw."""
Trial = dict[Site, list[list[int]]]
"""For each site and each of its draws in a call with another count, the axes that had that length."""


def other_counts(count: int) -> list[int]:
    """Return the counts to try. A smaller one fits a model's buffers, and a power of 2 stays one."""
    return [other for other in (count // 4 * 2, 2 * count) if other]


class NoAxisError(ValueError):
    """A draw has no axis that runs over the outcomes."""


class Axes:
    """Decides the axes of the draws in one call of `f`."""

    def __init__(self, trial: Trial, is_trial: bool = False) -> None:
        """`trial` is what an earlier call with another count drew. If this is that call, it fills `trial`."""
        self._trial = trial
        self._is_trial = is_trial
        self._draws: collections.Counter[Site] = collections.Counter()
        self.guessed: Shape | None = None
        """The shape of a draw whose axis the trial did not tell, so that the first was taken."""

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def of_outcomes(self, shape: Shape, count: int) -> int | None:
        """Return the axis of a draw that runs over the outcomes, or None if it has no such axis."""
        axes = [axis for axis, length in enumerate(shape) if length == count]
        if self._is_trial:
            self._trial.setdefault(_site(), []).append(axes)
            return min(axes, default=None)
        following = self._in_trial() if self._trial else None
        if len(axes) > 1 and count > 1:
            if following is None or len(following) > 1:
                self.guessed = shape
            else:
                axes = [axis for axis in axes if axis in following]
        return min(axes, default=None)

    def _in_trial(self) -> list[int] | None:
        """Return the axes that followed the count when the trial made the present draw, if it made it."""
        if not (draws := self._trial.get(site := _site())):
            return None
        self._draws[site] += 1
        return draws[
            (self._draws[site] - 1) % len(draws)
        ]  # A loop may have more rounds now than it had then.


def _site() -> Site:
    calls = []
    frame: FrameType | None = sys._getframe()
    while frame and (module := frame.f_globals.get("__name__", "")) != "fastrv._monte_carlo.calling":
        if not module.startswith("fastrv."):
            calls.append((frame.f_code, frame.f_lasti))
        frame = frame.f_back
    return tuple(calls)
