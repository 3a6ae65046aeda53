"""Ipopt's callbacks against finite differences, on the real models."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import solve

from gridtoll.models.solvers import ipopt


def dense(structure, values, shape):
    return sp.coo_array((values, structure), shape=shape).toarray()


def differences(function, x):
    return (
        np.array([function(x + step) - function(x - step) for step in 1e-4 * np.eye(len(x))]).T
        / 2e-4
    )


@pytest.mark.parametrize("study", ["bilevel-6bus", "congestion-5bus", "expansion-9bus-opf"])
def test_derivatives_are_exact(study, monkeypatch):
    programs, original = [], ipopt.Derivatives
    monkeypatch.setattr(
        ipopt, "Derivatives", lambda program, _: programs.append(program) or original(program)
    )
    solve(study)
    random = np.random.default_rng(0)
    for program in programs[0], programs[-1]:
        model, x = original(program), random.normal(size=len(program.lower))
        multiplier, shape = (
            random.normal(size=len(program.row_lower)),
            (len(program.row_lower), len(x)),
        )

        def jacobian(at, model=model, shape=shape):
            return dense(model.jacobianstructure(), model.jacobian(at), shape)

        def lagrangian_gradient(at, model=model, multiplier=multiplier, jacobian=jacobian):
            return 0.7 * model.gradient(at) + multiplier @ jacobian(at)

        hessian = dense(model.hessianstructure(), model.hessian(x, multiplier, 0.7), (len(x),) * 2)
        assert model.gradient(x) == pytest.approx(differences(model.objective, x), abs=1e-6)
        assert jacobian(x) == pytest.approx(differences(model.constraints, x), abs=1e-6)
        assert hessian == pytest.approx(np.tril(differences(lagrangian_gradient, x)), abs=1e-6)
