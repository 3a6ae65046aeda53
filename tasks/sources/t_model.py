"""Transformers whose magnetising branch sits between two halves of their impedance."""

from gridtoll.models.support.arrays import Complexes


def as_pi(series_pu: Complexes, shunt_pu: Complexes) -> tuple[Complexes, Complexes]:
    """The series impedance of the equal pi section, and the admittance at each of its ends."""
    factor = 1 + series_pu * shunt_pu / 4
    return series_pu * factor, shunt_pu / 2 / factor
