"""Tools to judge an engine or a sample. None of them advances the engine that it is given."""

from ._empirical import ChiSquareTest, frequency_test, pair_test, triple_test
from ._lattice import spectral
from ._samples import Check, Moment, check
from ._theory import FullPeriod, SerialCorrelation, full_period, period, serial_correlation, tail

__all__ = [
    "Check",
    "ChiSquareTest",
    "FullPeriod",
    "Moment",
    "SerialCorrelation",
    "check",
    "frequency_test",
    "full_period",
    "pair_test",
    "period",
    "serial_correlation",
    "spectral",
    "tail",
    "triple_test",
]
