"""Parallel LU factorizations that know their determinant, and are checked before use."""

import abc
import contextlib
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from hpcfermi.engines.dense.algebra import BlockRows
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.engines.petsc.library import in_words, petsc, solver
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError, RunError

RESIDUAL_TOLERANCE = 1e-8
# How PETSc passes on ScaLAPACK's report of a zero pivot. A negative number is a bad argument.
_ZERO_PIVOT = re.compile(r"getrf: info ?= ?[1-9]")
# MUMPS's codes for a matrix that is singular in its structure, and in its values.
_MUMPS_SINGULAR = (-6, -10)


def permutation_is_odd(permutation: Array) -> bool:
    """Whether sorting the permutation takes an odd number of swaps."""
    order, swaps = permutation.tolist(), 0
    for place in range(len(order)):
        while (target := order[place]) != place:
            order[place], order[target] = order[target], target
            swaps += 1
    return swaps % 2 == 1


def verify_solver(
    layout: Layout, blocks: int, solve: Callable[[Array], Array], multiply: Callable[[Array], Array]
) -> None:
    """Solve one system, and fail unless the original matrix confirms the solution."""
    right = multiply(layout.random_vector(blocks, np.random.default_rng(0)))
    error = multiply(solve(right)) - right
    squares = layout.total(np.linalg.norm([error, right], axis=1) ** 2)
    if not (residual := math.sqrt(squares[0] / squares[1])) <= RESIDUAL_TOLERANCE:
        raise RunError(
            f"the parallel LU failed its check, with a relative residual of {residual:.1e}; "
            "try run.slices_per_block = 1, and run `hpcfermi doctor`"
        )


class Factor(contextlib.AbstractContextManager["Factor"]):
    """A factorization that owns its PETSc matrix. Use it in a `with` block."""

    def __init__(self, layout: Layout, matrix: Any) -> None:
        self.layout = layout
        self.matrix = matrix
        self.blocks = matrix.getSize()[0] // layout.padded
        self._right, self._solution = matrix.createVecs()
        self._owned = [matrix, self._right, self._solution]
        self._solver = self._factorize()

    def __exit__(self, kind: type | None, *_: object) -> None:
        # Destroying is collective, so it would hang after a failure on this rank alone.
        if kind is None:
            self.destroy()

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for owned in self._owned:
            owned.destroy()

    def solve(self, right: Array) -> Array:
        """This rank's part of A⁻¹·right."""
        self._right.array[:] = right
        self._solver.solve(self._right, self._solution)
        return self._solution.array_r.copy()

    def _fail_as_singular(self) -> NoReturn:
        self.destroy()
        raise np.linalg.LinAlgError("a fermion matrix is exactly singular") from None

    @abc.abstractmethod
    def take_log_det(self) -> complex:
        """log det A. The factorization cannot solve afterwards."""

    @abc.abstractmethod
    def _factorize(self) -> Any:
        """Factor the matrix, and return the PETSc object that solves with it."""


class ScalapackFactor(Factor):
    """Dense LU with partial pivoting, in place."""

    def _factorize(self) -> Any:
        unused = petsc().IS().createStride(0, comm=self.matrix.comm)
        self._owned.append(unused)
        try:
            self.matrix.factorLU(unused, unused)
        except petsc().Error as error:
            if not _ZERO_PIVOT.search(str(error)):
                raise RunError(f"the parallel LU failed: {in_words(error)}") from None
            self._fail_as_singular()
        return self.matrix

    def take_log_det(self) -> complex:
        comm = self.layout.comm
        self.matrix.getDiagonal(self._right)
        log_det = self.layout.total(complex(np.log(self._right.array_r).sum()))
        # PETSc hides the pivots. With L and U overwritten by the unit matrix, a solve applies
        # nothing but the row exchanges, and so spells out the permutation exactly.
        identity = self.layout.identity(self.blocks)
        identity.copy(self.matrix, petsc().Mat.Structure.SAME_NONZERO_PATTERN)
        identity.destroy()
        permuted = np.concatenate(comm.allgather(self.solve(np.arange(*self._right.owner_range))))
        if not np.array_equal(np.sort(permuted), np.arange(len(permuted))):
            raise RunError(
                "cannot read the pivots from this PETSc; add -pc_factor_mat_solver_type mumps"
            )
        return log_det + 1j * math.pi * permutation_is_odd(permuted.real.astype(int))


class MumpsFactor(Factor):
    """Sparse LU, which reports the determinant itself."""

    def _factorize(self) -> Any:
        preconditioner = petsc().PC().create(self.matrix.comm)
        self._owned.append(preconditioner)
        preconditioner.setOperators(self.matrix)
        preconditioner.setType("lu")
        preconditioner.setFactorSolverType("mumps")
        preconditioner.setFactorSetUpSolverType()
        factor = preconditioner.getFactorMatrix()
        # ICNTL(33) asks for the determinant; ICNTL(14) is spare room, in percent, for pivoting.
        factor.setMumpsIcntl(33, 1)
        factor.setMumpsIcntl(14, 200)
        # By default MUMPS accepts a pivot of 1% of its column, and errors grow from slice to slice.
        factor.setMumpsCntl(1, 1.0)
        preconditioner.setUp()
        self._owned.append(factor)
        # PETSc's options have the last word, and a failure of MUMPS raises nothing.
        if not factor.getMumpsIcntl(33):
            raise InputError("-mat_mumps_icntl_33 0: turns the determinant off; leave it out")
        if (code := factor.getMumpsInfog(1)) in _MUMPS_SINGULAR:
            self._fail_as_singular()
        if code < 0:
            raise RunError(
                f"the parallel LU failed: MUMPS reports INFOG(1) = {code}; if that is a lack of "
                "memory raise -mat_mumps_icntl_14, or else use ScaLAPACK"
            )
        return factor

    def take_log_det(self) -> complex:
        mantissa = complex(self._solver.getMumpsRinfog(12), self._solver.getMumpsRinfog(13))
        return complex(np.log(mantissa)) + self._solver.getMumpsInfog(34) * math.log(2)


def factor_square(layout: Layout, rows: Array) -> Factor:
    """The checked LU of an n×n matrix."""
    factor = ScalapackFactor(layout, layout.scatter(rows))

    def multiply(vector: Array) -> Array:
        return np.concatenate([rows @ layout.whole_vector(vector)[0], vector[layout.count :]])

    verify_solver(layout, 1, factor.solve, multiply)
    return factor


def factor_cyclic(layout: Layout, blocks: BlockRows) -> Factor:
    """The checked LU of a cyclic block matrix, by the package that PETSc's options name."""
    factor: Factor
    if solver() == "mumps":
        factor = MumpsFactor(layout, layout.assemble(blocks, "aij"))
    elif len(blocks) == 1:
        return factor_square(layout, blocks[0][1] - blocks[0][0])
    else:
        factor = ScalapackFactor(layout, layout.assemble(blocks, "scalapack"))
    verify_solver(layout, len(blocks), factor.solve, lambda x: layout.multiply(blocks, x))
    return factor
