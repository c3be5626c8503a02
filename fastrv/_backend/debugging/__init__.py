"""Checks of compiled code's memory accesses, which FASTRV_CHECK_MEMORY switches on."""
