"""Families of vectors, picks and shuffles."""
