"""Finds the axis of a draw along which the outcomes run, on Sobol or antithetic points.

That is the axis whose length is `count`. Where several axes have that length, as with 256 steps of 256 paths,
`f` is called once with another count. This *trial* shows which axis changes with the count. A trial is also
made if the draws take at least as many dimensions as there are outcomes, since `f` may then be drawing 256
steps for one path at a time.
"""

import collections
import sys
from types import FrameType
from typing import Any, Self

from .._runtime.size_and_dtype import Shape

Site = tuple[tuple[Any, int], ...]
"""The place of a draw: the code object and the instruction offset of each call between `f` and the draw."""
Trial = dict[Site, list[list[int]]]
"""For each site, and each draw made there in a trial, the axes whose length was the trial's count."""


def other_counts(count: int) -> list[int]:
    """Return the counts for trials: about half of `count`, and then twice `count`.

    The smaller count comes first, since it fits any buffers that the model keeps. Both counts are even, and
    both are powers of 2 if `count` is.
    """
    return [other for other in (count // 4 * 2, 2 * count) if other]


class NoAxisError(ValueError):
    """A draw has no axis that runs over the outcomes."""


class Axes:
    """Chooses, for each draw in one call of `f`, the axis along which the outcomes run."""

    def __init__(self, trial: Trial, is_trial: bool = False) -> None:
        """Consult `trial`, the record of an earlier trial. With `is_trial`, fill that record instead."""
        self._trial = trial
        self._is_trial = is_trial
        self._draws: collections.Counter[Site] = collections.Counter()
        self.guessed: Shape | None = None
        """The shape of a draw whose axis was ambiguous, so that the first candidate was taken."""

    def __deepcopy__(self, _: Any) -> Self:
        return self  # A copy of the generator must note its draws in the same trial.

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
        """Return the axes that had the trial's count in the present draw, or None if the trial lacks it."""
        if not (draws := self._trial.get(site := _site())):
            return None
        self._draws[site] += 1
        # A loop may draw more often at this site than it did in the trial, so the index wraps around.
        return draws[(self._draws[site] - 1) % len(draws)]


def _site() -> Site:
    """Return the `Site` of the present draw, from the call stack. fastrv's frames are left out."""
    calls = []
    frame: FrameType | None = sys._getframe()
    while frame and (module := frame.f_globals.get("__name__", "")) != "fastrv._monte_carlo.calling":
        if not module.startswith("fastrv."):
            calls.append((frame.f_code, frame.f_lasti))
        frame = frame.f_back
    return tuple(calls)
