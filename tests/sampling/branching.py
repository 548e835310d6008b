"""Stand-ins for the random generator, with which a move gives its exact probabilities.

A move is run again and again. Whenever it compares a random number with something, one run goes
each way, and knows how likely that was.
"""

import math

import numpy as np

MOST_BRANCHES = 5000


class Unknown:
    """scale·x + offset, where x is a random number that only comparisons pin down."""

    def __init__(self, rng, cdf, known=None, scale=1.0, offset=0.0):
        self.rng, self.cdf, self.scale, self.offset = rng, cdf, scale, offset
        # The quantiles between which x lies, given the comparisons so far.
        self.known = known or [0.0, 1.0]

    def __mul__(self, factor):
        return Unknown(self.rng, self.cdf, self.known, self.scale * factor, self.offset * factor)

    def __add__(self, term):
        return Unknown(self.rng, self.cdf, self.known, self.scale, self.offset + term)

    __rmul__, __radd__ = __mul__, __add__

    def __sub__(self, term):
        return self + -term

    def __rsub__(self, term):
        return self * -1 + term

    def __lt__(self, limit):
        if limit is self:  # `np.searchsorted` asks this.
            return False
        low, high = self.known
        cut = min(max(self.cdf((limit - self.offset) / self.scale), low), high)
        share = (cut - low) / (high - low)
        below = self.rng.branch([share, 1 - share]) == 0
        self.known[:] = (low, cut) if below else (cut, high)
        return below == (self.scale > 0)

    def __gt__(self, limit):
        return not self < limit

    __le__, __ge__ = __lt__, __gt__

    def __int__(self):
        return next(n for n in range(MOST_BRANCHES) if self < n + 1)


class Branching:
    """Takes the branches in `script`, then always the first, and notes those that it passed over.

    A single `random()` is an acceptance test, which ends a step. If `only_step` is given, all the
    other steps are rejected, and use up no `normals`.
    """

    def __init__(self, script, only_step=None, normals=()):
        self.script, self.taken, self.passed_over, self.probability = script, [], [], 1.0
        self.only_step, self.steps = only_step, 0
        self.normals, self.normals_drawn = normals, 0
        # Any order of the sites must do, since it does not depend on the field.
        self.permutation = lambda count: np.roll(np.arange(count), 1)

    @property
    def idle(self):
        return self.only_step not in (None, self.steps)

    def branch(self, chances):
        """An index into `chances`."""
        possible = [index for index, chance in enumerate(chances) if chance > 0]
        if self.idle:
            return possible[0]
        if len(self.taken) < len(self.script):
            index = self.script[len(self.taken)]
        else:
            index = possible[0]
            self.passed_over += [[*self.taken, other] for other in possible[1:]]
        self.taken.append(index)
        self.probability *= chances[index]
        return index

    def random(self, size=None):
        if size is not None:
            return self._unknowns(size, lambda x: x)
        if self.only_step is None:
            self.steps += 1
            return Unknown(self, lambda x: x)
        return _Test(self)

    def standard_exponential(self, size):
        return self._unknowns(size, lambda x: -math.expm1(-max(x, 0)))

    def standard_normal(self, size):
        """The next of the given `normals`, and zeros once they have run out."""
        values = np.zeros(size)
        if not self.idle:
            given = self.normals[self.normals_drawn :][: values.size]
            values.flat[: len(given)] = given
            self.normals_drawn += values.size
        return values

    def integers(self, high, size):
        """Only 0 and 1: any independent labels must do."""
        return np.array([self.branch([0.5, 0.5]) for _ in range(size)])

    def _unknowns(self, size, cdf):
        return np.reshape([Unknown(self, cdf) for _ in range(np.prod(size))], size)


class _Test:
    """The random number of an acceptance test, in a sweep of which only one step is made."""

    def __init__(self, rng):
        self.rng = rng

    def __lt__(self, probability):
        accepted = not self.rng.idle and Unknown(self.rng, lambda x: x) < probability
        self.rng.steps += 1
        return accepted


def branches(move, **options):
    """The result of `move(rng)` on each branch, with the branch's probability."""
    scripts = [[]]
    for _ in range(MOST_BRANCHES):
        rng = Branching(scripts.pop(), **options)
        yield move(rng), rng.probability
        scripts += rng.passed_over
        if not scripts:
            return
    raise AssertionError("the move has too many branches to follow")


def transitions(fields, move, **options):
    """The matrix P(σ → σ') of a `move(field, rng)` that returns the new field."""
    index = {field.tobytes(): number for number, field in enumerate(fields)}
    matrix = np.zeros((len(fields), len(fields)))
    for row, field in zip(matrix, fields, strict=True):
        for new, chance in branches(lambda rng, field=field: move(field.copy(), rng), **options):
            row[index[new.tobytes()]] += chance
    return matrix


class Scripted:
    """Hands out given numbers in their order, in whatever portions they are asked for."""

    def __init__(self, exponentials, normals):
        self.exponentials, self.normals = iter(np.ravel(exponentials)), iter(np.ravel(normals))

    def standard_exponential(self, size):
        return np.fromiter(self.exponentials, float, np.prod(size)).reshape(size)

    def standard_normal(self, size):
        return np.fromiter(self.normals, float, np.prod(size)).reshape(size)
