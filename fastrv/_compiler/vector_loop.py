"""The kernel that runs over columns: neighbouring draws and steps, fused into one vector loop.

The loop takes a *block* of elements at a time through every stage. What passes between stages stays
in registers or on the stack, and the stores to memory overlap the arithmetic. Columns always hold
whole blocks, so there is no scalar remainder.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from .._backend.language.annotations import FLOAT64, UINT32, signature
from .._backend.language.deferred import cgutils, numba, numba_api
from .._backend.language.marks import name_of
from .._backend.language.pointers import emit_prefetch
from .._backend.loading.native_code import CFunction, numba_type
from .._backend.process.target import VECTOR_BYTES, VECTORISES
from .._engines import lanes
from .interpreter import BLOCK
from .kernels import CELL, Operand, argument_types, begin_kernel
from .stages import Apply, Lanes, Prefetch, Small, Stage, TableRows, Weave, is_looping
from .table_lookup import emit_small, emit_transposed, emit_woven

_LINE = 64
_AHEAD = 2048
_INT32 = ir.IntType(32)


class Loop(NamedTuple):
    """Operand 0 is the number of blocks, at least 1. Only the columns in `kept` are written back."""

    stages: tuple[Stage, ...]
    operands: tuple[Operand, ...]
    kept: tuple[int, ...]

    def name(self) -> str:
        stages = [
            (type(stage).__name__, *(name_of(x) if callable(x) else getattr(x, "str", x) for x in stage))
            for stage in self.stages
        ]
        return f"{stages} {self.operands} {self.kept}"

    def define(self, entry: CFunction) -> None:
        _Writer(self, entry).write()


def _reads_a_table(stage: Stage) -> bool:
    """Such a step gets its own loop. Without a gather, LLVM makes all that leads to an index scalar."""
    return (
        isinstance(stage, Apply)
        and stage.step is not None
        and any(kind.pointer for kind in signature(stage.step)[0])
    )


class _Writer:
    def __init__(self, loop: Loop, entry: CFunction) -> None:
        self._loop = loop
        self._entry = entry
        self._cells = begin_kernel(entry, len(loop.operands))
        self._builder = self._cells.builder
        self._dtypes = [operand.dtype for operand in loop.operands]
        self._made: dict[int, tuple[Any, int]] = {}
        """The room on the stack, and the width, of each column that the block has written so far."""
        self._live: dict[Lanes, lanes.RowWriter] = {}

    def write(self) -> None:
        builder = self._builder
        cells = self._cells
        # Scalars are copied to the stack, where LLVM can tell that no store changes them.
        cells.homes = [cgutils.alloca_once_value(builder, builder.load(home)) for home in cells.homes]
        # The lanes depend on nothing. Ahead of the rest, they leave the steps in one loop.
        stages = sorted(self._loop.stages, key=lambda stage: not isinstance(stage, Lanes | Prefetch))
        draws = [stage for stage in stages if isinstance(stage, Lanes)]
        with self._within_tiles(draws) as (first, count), self._counting(count, []) as index:
            self._block = builder.add(first, index)
            for _, group in itertools.groupby(
                stages, lambda s: (type(s), s.width, is_looping(s), _reads_a_table(s))
            ):
                self._emit(list(group))
            for k in self._loop.kept:
                scratch, width = self._made[k]
                self._store(self._load(scratch, width), self._in_memory(k, width))
        builder.ret_void()

    def _rows(self, stage: Lanes) -> int:
        return len(stage.outputs) * stage.width * self._dtypes[stage.outputs[0]].itemsize // (8 * lanes.LANES)

    @contextlib.contextmanager
    def _within_tiles(self, draws: Sequence[Lanes]) -> Iterator[tuple[Any, Any]]:
        """Loops over runs of blocks in which no draw meets a tile's end. Yields their starts and lengths."""
        builder = self._builder
        homes = self._cells.homes
        total = builder.load(homes[0])
        if not draws:
            yield CELL(0), total
            return
        period = CELL(lanes.ROWS // max(map(self._rows, draws)))
        done = cgutils.alloca_once_value(builder, CELL(0))
        top = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.branch(top)
        builder.position_at_end(top)
        first = builder.load(done)
        number = builder.add(builder.load(homes[draws[0].inputs[-1]]), first)
        to_boundary = builder.sub(period, builder.urem(number, period))
        left = builder.sub(total, first)
        count = builder.select(builder.icmp_signed("<", to_boundary, left), to_boundary, left)
        states = [self._seek(stage, number) for stage in draws]
        for stage, state in zip(draws, states, strict=True):
            self._live[stage] = lanes.RowWriter(builder, state)
        yield first, count
        for stage, state in zip(draws, states, strict=True):
            self._live[stage].finish()
            row = builder.mul(builder.add(number, count), CELL(self._rows(stage)))
            builder.store(row, builder.gep(state, [CELL(lanes.LaneState.fields["next_row"].word)]))
        builder.store(builder.add(first, count), done)
        builder.cbranch(builder.icmp_signed("<", count, left), top, after)
        builder.position_at_end(after)

    def _seek(self, stage: Lanes, block: Any) -> Any:
        builder = self._builder
        seek, state, key, salt, slot, _ = (builder.load(self._cells.homes[k]) for k in stage.inputs)
        state = builder.inttoptr(state, CELL.as_pointer())
        row = builder.mul(block, CELL(self._rows(stage)))
        prototype = ir.FunctionType(ir.VoidType(), [state.type, CELL, CELL, CELL])
        builder.call(
            builder.inttoptr(seek, prototype.as_pointer()), [state, key, builder.add(salt, slot), row]
        )
        return state

    def _emit(self, stages: Sequence[Any]) -> None:
        if isinstance(stages[0], Apply):
            self._apply(stages)
            return
        for stage in stages:
            if isinstance(stage, Lanes):
                self._lanes(stage)
            elif isinstance(stage, Weave):
                self._weave(stage)
            elif isinstance(stage, TableRows):
                self._read_rows(stage)
            elif isinstance(stage, Small):
                self._read_small(stage)
            else:
                self._prefetch(stage)

    def _in_memory(self, k: int, width: int) -> Any:
        start = self._builder.mul(self._block, CELL(width))
        return self._builder.gep(self._cells.column(k, self._dtypes[k]), [start])

    def _source(self, k: int, width: int) -> Any:
        return self._made[k][0] if k in self._made else self._in_memory(k, width)

    def _scratch(self, k: int, width: int) -> Any:
        item = self._cells.item(self._dtypes[k])
        with self._builder.goto_entry_block():
            scratch = self._builder.alloca(ir.ArrayType(item, width))
            scratch.align = _LINE
            return self._builder.bitcast(scratch, item.as_pointer())

    def _target(self, k: int, width: int) -> Any:
        self._made[k] = self._scratch(k, width), width
        return self._made[k][0]

    def _load(self, pointer: Any, width: int) -> Any:
        vector = ir.VectorType(pointer.type.pointee, width)
        return self._builder.load(self._builder.bitcast(pointer, vector.as_pointer()), align=1)

    def _store(self, vector: Any, pointer: Any) -> None:
        self._builder.store(vector, self._builder.bitcast(pointer, vector.type.as_pointer()), align=1)

    def _apply(self, stages: Sequence[Apply]) -> None:
        width = stages[0].width
        columns = [
            k for stage in stages for k in stage.inputs + stage.outputs if self._loop.operands[k].column
        ]
        widest = max(4, *(self._dtypes[k].itemsize for k in columns))
        one_at_a_time = is_looping(stages[0]) or any(map(self._has_own_tables, stages))
        stride = 1 if one_at_a_time else min(width, self._vectors_at_once(width) * VECTOR_BYTES // widest)
        hints = [
            ["llvm.loop.vectorize.width", _INT32(stride)],
            ["llvm.loop.interleave.count", _INT32(1)],
            ["llvm.loop.unroll.disable"],
        ]
        if stride > 1 and VECTORISES:  # LLVM then warns of a loop that stays scalar.
            hints.append(["llvm.loop.vectorize.enable", ir.IntType(1)(1)])
        # A loop of one vector iteration vanishes, and then the block's columns can become registers.
        length = width if one_at_a_time or width < BLOCK else stride
        before = self._made
        scratches = [[self._scratch(k, width) for k in stage.outputs] for stage in stages]
        for first in range(0, width, length):
            self._made = dict(before)
            with self._counting(CELL(length), hints) as index:
                for stage, targets in zip(stages, scratches, strict=True):
                    self._element(stage, self._builder.add(index, CELL(first)), targets)

    def _vectors_at_once(self, width: int) -> int:
        """Many give a long polynomial independent work, but spill from the registers if much is live."""
        if width < BLOCK:  # A selection, whose steps are the longest.
            return 4
        drawn = sum(len(stage.outputs) for stage in self._loop.stages if isinstance(stage, Lanes))
        return 16 if VECTOR_BYTES >= 32 and drawn < 8 else 8

    def _has_own_tables(self, stage: Apply) -> bool:
        """Whether each element has the address of a table of its own."""
        kinds = signature(stage.step)[0] if stage.step else ()
        return any(
            kind.pointer and self._loop.operands[k].column
            for k, kind in zip(stage.inputs, kinds, strict=False)
        )

    def _element(self, stage: Apply, index: Any, scratches: Sequence[Any]) -> None:
        builder = self._builder
        cells = self._cells
        dtypes = self._dtypes

        def read(k: int, wanted: Any) -> Any:
            column = self._loop.operands[k].column
            where = (
                builder.gep(self._source(k, stage.width), [index]) if column else cells.scalar(k, dtypes[k])
            )
            return cells.read(where, dtypes[k], wanted)

        def table(k: int, item: Any) -> Any:
            if not self._loop.operands[k].column:
                return cells.column(k, item)
            return builder.inttoptr(builder.bitcast(read(k, dtypes[k]), CELL), cells.item(item).as_pointer())

        if stage.step is None:
            results = [(read(k, dtypes[k]), numba.from_dtype(dtypes[k])) for k in stage.inputs]
        else:
            kinds = argument_types(stage.step, stage.real, [dtypes[k] for k in stage.inputs])
            values = [
                (table if kind.pointer else read)(k, kind.dtype)
                for k, kind in zip(stage.inputs, kinds, strict=True)
            ]
            results = self._entry.call(stage.step, list(map(numba_type, kinds)), values)
        for k, scratch, result in zip(stage.outputs, scratches, results, strict=True):
            cells.write(builder.gep(scratch, [index]), dtypes[k], *result)
            self._made[k] = scratch, stage.width

    def _lanes(self, stage: Lanes) -> None:
        scratches = [self._target(k, stage.width) for k in stage.outputs]
        starts = range(0, stage.width, stage.width * len(scratches) // self._rows(stage))
        self._live[stage].write(
            [self._builder.gep(scratch, [CELL(first)]) for first in starts for scratch in scratches]
        )

    def _weave(self, stage: Weave) -> None:
        half = stage.width // 2
        evens, odds = (self._load(self._source(k, half), half) for k in stage.inputs)
        woven = emit_woven(self._builder, evens, odds, 0, stage.width)
        self._store(woven, self._target(stage.outputs[0], stage.width))

    def _read_rows(self, stage: TableRows) -> None:
        builder = self._builder
        size = len(stage.outputs)
        table = self._cells.column(stage.inputs[0], FLOAT64)
        indices = self._source(stage.inputs[1], stage.width)
        scratches = [self._target(k, stage.width) for k in stage.outputs]
        with self._counting(CELL(stage.width // size), []) as number:
            first = builder.mul(number, CELL(size))
            starts = (builder.load(builder.gep(indices, [builder.add(first, CELL(k))])) for k in range(size))
            rows = [
                self._load(builder.gep(table, [builder.mul(start, CELL(size))]), size) for start in starts
            ]
            for scratch, column in zip(scratches, emit_transposed(builder, rows), strict=True):
                self._store(column, builder.gep(scratch, [first]))

    def _read_small(self, stage: Small) -> None:
        table = self._cells.column(stage.inputs[0], UINT32)
        indices = self._load(self._source(stage.inputs[1], stage.width), stage.width)
        entries = emit_small(self._builder, table, indices, stage.bits)
        self._store(entries, self._target(stage.outputs[0], stage.width))

    def _prefetch(self, stage: Prefetch) -> None:
        builder = self._builder
        (k,) = stage.inputs
        start = self._in_memory(k, stage.width)
        size = self._dtypes[k].itemsize
        for offset in range(_AHEAD, _AHEAD + stage.width * size, _LINE):
            emit_prefetch(builder, builder.gep(start, [CELL(offset // size)]))

    @contextlib.contextmanager
    def _counting(self, count: Any, hints: Sequence[Any]) -> Iterator[Any]:
        """A loop over the indices below `count`, which is at least 1."""
        builder = self._builder
        module = self._builder.module
        before = builder.block
        body = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(CELL)
        yield index
        following = builder.add(index, CELL(1), flags=["nuw", "nsw"])
        index.add_incoming(CELL(0), before)
        index.add_incoming(following, builder.block)
        identity = numba_api.loop_metadata(module, hints or [["llvm.loop.unroll.disable"]])
        builder.cbranch(builder.icmp_signed("<", following, count), body, after).set_metadata(
            "llvm.loop", identity
        )
        builder.position_at_end(after)
