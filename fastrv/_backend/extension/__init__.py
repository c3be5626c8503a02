"""Lets compiled code call Python and be called by it, as a C extension module would."""
