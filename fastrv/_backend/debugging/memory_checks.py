"""The switch FASTRV_CHECK_MEMORY. The checks themselves are in `fences.py`, which loads only if it is set."""

from ..language.pointers import FENCES


def check_memory() -> None:
    """If the switch is set, check every access to the arrays that this thread makes from now on."""
    if FENCES:
        from .fences import install_allocator

        install_allocator()
