"""Theories and an engine that the package does not know, registered for one test at a time."""

import contextlib
import re

import numpy as np

from hpcfermi.engines.base import Blueprint, Engine, Evaluation
from hpcfermi.fields.determinants import Determinants, wrapped
from hpcfermi.model.geometries.base import Geometry
from hpcfermi.model.geometries.cubic import Cubic
from hpcfermi.observables.sample import Sample
from tests.support import ROOT


@contextlib.contextmanager
def named(**classes):
    """A class is found for as long as it has a name of its own."""
    for name, kind in classes.items():
        kind.name = name
    try:
        yield
    finally:
        for kind in classes.values():
            del kind.name


def manual_examples():
    """The blocks of Python on the architecture page."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    return re.findall(r"(?s)```python\n(.*?)```", page)


_page = {}
exec(manual_examples()[0], _page)
Twisted = _page["Twisted"]
del Twisted.name


class Polarized(Cubic):
    """A ring with hopping 1, whose spins have bands 1.2 apart."""

    def energies(self, momenta):
        return -2 * np.cos(momenta.T) + np.array([[-0.6], [0.6]])

    kinetic = Geometry.kinetic


class GivenSample(Sample):
    matrices = None


class PlainEngine(Engine):
    """Multiplies all the slices with NumPy, and knows nothing of the dense machinery."""

    def _species(self, field):
        vertex = self.vertex_share[0]
        for s in self.theory.stencils:
            product, log_det = np.eye(len(s.half)), 0j
            for values in field:
                y = s.sign * self.theory.factor * vertex.matrix(vertex.transform(values))
                after, now = np.diag(s.d_next) + y * s.s_next, np.diag(s.d_now) + y * s.s_now
                product = -np.linalg.solve(after, now) @ product
                log_det += np.log(np.linalg.det(after))
            closed = np.eye(len(product)) + product
            sign = 1j * np.pi * self.theory.dimension
            yield wrapped(log_det + np.log(np.linalg.det(closed)) + sign), np.linalg.inv(closed)

    def evaluate(self, field):
        (up, _), (second, _) = self._species(field)
        return Evaluation(Determinants(up, second.conjugate()))

    def observe(self, field, evaluation, count, watcher):
        (_, up), (_, holes) = self._species(field)
        sample = GivenSample(self.theory)
        sample.matrices = up[None], np.eye(len(up))[None] - holes.conj().T
        watcher.see(sample, [1.0])


class PlainBlueprint(Blueprint):
    unit_flops, determinant_work, determinant_bytes = 1e3, 10.0, 1e4

    def build(self, comm, complex_only=False):
        return PlainEngine(self.theory, self.run)
