"""The functions that the worker processes of a build run."""

from pathlib import Path

from .._backend.loading import native_code, shipped
from .warm_up import examples, warm_up

_objects: dict[str, bytes] = {}


def _keep(symbol: str, define: native_code.Define) -> None:
    _objects[symbol] = native_code.object_code(symbol, define)


def objects_for(name: str, runnable: Path | None) -> dict[str, bytes]:
    """Run one sampler's examples, and return the object files that they add, by symbol.

    The files are compiled for this process's target. If `runnable` is given, the code that runs meanwhile
    comes from that pack.
    """
    if not native_code.observers:
        native_code.observers.append(_keep)
        pack = shipped.Pack(str(runnable)) if runnable else None
        shipped.pack = lambda: pack  # type: ignore[assignment]
    _objects.clear()
    warm_up(name, examples()[name])
    return _objects


def link_all(path: Path) -> None:
    """Load every function of a pack, to show that its symbols exist. Nothing runs, so any level will do."""
    examples()  # Their modules name the C functions and the objects that their code refers to.
    pack = shipped.Pack(str(path))
    for symbol in pack.index:
        native_code.link(symbol, pack.read(symbol) or b"")
