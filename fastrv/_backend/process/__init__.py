"""The state of the process that compiled code depends on: its CPU, its signals and its terminal."""
