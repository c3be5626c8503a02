"""Looks into a user's Python function: which helpers it calls, and which values they read. Nothing is run."""
