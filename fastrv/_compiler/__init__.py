"""The compiler, which turns a recipe into a program of kernel calls, and the interpreter that runs it.

This package knows no distribution. A recipe goes through these stages:

- Recording. `recipe.py` runs the recipe once and notes its draws, steps and loops as a graph (`graph.py`).
- Lowering. `block_lowering.py` turns each node into instructions, and `lowering.py` adds the loop over the
  elements of a call. Their subclasses supply the random bits: `tile_lowering.py` and `scalar_lowering.py`
  from the default engine, `sequential_lowering.py`, `serial_lowering.py` and `windows.py` from a sequential
  engine, and `stream_lowering.py` from a stream of `fastrv.jit`.
- Assembly. `assembler.py` numbers the registers, fuses neighbouring steps into kernels (`kernels.py`,
  `vector_loop.py`) and assigns the buffers. The result is a `Program` (`program.py`).
- Execution. `interpreter.py` runs the program. Alternatively, `scalar_function.py` compiles a program that
  works on one element at a time into a single function.

`tracing.py` and `guards.py` stand apart: they compile the checks of a call's parameters.

The modules share these terms:

- An *element* is one of the values that a call produces. A value of a recipe is *varying* if it can differ
  between elements.
- A *register* is a 64-bit word of a program's memory, which holds a number or an address. The processor's
  registers are called CPU registers.
- A *pass* is one trip through the program's outer loop, for up to some thousands of elements. A *column* is a
  buffer with an item for each element of the pass.
- A *run* is a range of consecutive elements. A *selection* is a subset that has been gathered into shorter
  columns, such as the elements whose proposal was rejected.
- A *block* of elements is what one iteration of a vector loop handles, usually 64. A graph's `Block` is
  something else: a list of nodes.
- A *round* is one iteration of a recipe's loop.
"""
