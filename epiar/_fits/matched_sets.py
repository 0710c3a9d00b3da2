"""The conditional likelihood of matched sets, computed for all sets of one shape at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from epiar._core.checks import Array
from epiar._core.errors import InputError, NotEstimableError
from epiar._core.matrices import Matrix, check_dense, column_squares, dense
from epiar._fits.basis import independent_columns

#: The recursion over one set holds several arrays of its people times its cases.
_MOST_PEOPLE_TIMES_CASES = 100_000_000


@dataclass(frozen=True, eq=False)
class Sets:
    """Rows arranged by set. Every set has at least one case and one control."""

    #: The set of each row, numbered from 0.
    codes: Array
    sizes: Array
    #: For each shape of set: its number of cases, and row numbers (members, sets), cases first.
    blocks: tuple[tuple[int, Array], ...]

    @classmethod
    def arrange(cls, codes: Array, outcome: Array, separated: Array | None = None) -> Sets:
        """`separated` rows, whose outcome is certain, are in no block."""
        free = np.arange(len(codes)) if separated is None else np.flatnonzero(~separated)
        sizes = np.bincount(codes[free])
        cases = np.bincount(codes[free], outcome[free]).astype(np.intp)
        _check_size(sizes, cases)
        rows = free[np.argsort(2 * codes[free] + (outcome[free] == 0))]
        starts = np.cumsum(sizes) - sizes
        shapes = sizes * (cases.max(initial=0) + 1) + cases
        blocks = []
        for shape in np.unique(shapes[sizes > 0]):
            alike = np.flatnonzero(shapes == shape)
            members = np.arange(sizes[alike[0]])[:, None]
            blocks.append((int(cases[alike[0]]), rows[starts[alike] + members]))
        return cls(codes, np.bincount(codes), tuple(blocks))

    def centred(self, values: Array, chances: Array) -> Array:
        """Each row's value less its set's mean, weighted by `chances`."""
        codes = self.codes
        return values - (np.bincount(codes, values * chances) / np.bincount(codes, chances))[codes]

    def within(self, exog: Matrix) -> Matrix:
        """Each row less one member of its set: all that the likelihood depends on."""
        member = np.empty(len(self.sizes), dtype=np.intp)
        member[self.codes] = np.arange(len(self.codes))
        for _, rows in self.blocks:
            member[self.codes[rows[0]]] = rows[0]
        if sparse.issparse(exog):
            return exog - exog[member[self.codes]]
        exog = dense(exog)
        return (exog.T - exog.T.take(member[self.codes], axis=1)).T  # columns stay contiguous

    def estimable(self, exog: Matrix) -> tuple[Array, Array]:
        """The columns that vary within sets, and those of them that no earlier ones explain."""
        within = self.within(exog)
        varying = np.flatnonzero(column_squares(within))
        if not len(varying):
            raise NotEstimableError(
                "No term of the formula varies within any matched set, so there is nothing to "
                "estimate. The effect of a variable that was matched on cannot be estimated."
            )
        check_dense(len(self.codes), len(varying), "Those that vary within matched sets")
        return varying, varying[independent_columns(dense(within[:, varying]))]

    def with_one_case(self) -> Sets:
        """The same sets, as if each held a single case."""
        return replace(self, blocks=tuple((1, rows) for _, rows in self.blocks))

    def draw_cases(self, linear: Array, rng: np.random.Generator) -> Array:
        """An outcome for each row under the model, with each set's number of cases kept."""
        outcome = np.zeros(len(linear))
        for cases, rows in self.blocks:
            taken, _ = _taken(linear.take(rows), cases)
            left, sets = np.full(rows.shape[1], cases), np.arange(rows.shape[1])
            for j in reversed(range(len(rows))):
                chosen = (left > 0) & (rng.random(len(sets)) < taken[j, left - 1, sets])
                outcome[rows[j]], left = chosen, left - chosen
        return outcome

    def case_less_control(self, exog: Array) -> Array:
        """The difference of every pair of a case and a control from one set."""
        pairs = [exog[rows[:cases, None]] - exog[rows[None, cases:]] for cases, rows in self.blocks]
        return np.concatenate([pair.reshape(-1, exog.shape[1]) for pair in pairs])

    def likelihood(self, exog: Array, linear: Array, weights: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, each row's chance of being a case, and the information."""
        log_likelihood, chances = 0.0, np.zeros(len(linear))
        information = np.zeros((exog.shape[1], exog.shape[1]))
        for cases, rows in self.blocks:
            eta, x, weight = linear.take(rows), exog.T.take(rows, axis=1), weights[rows[0]]
            log_total, chances[rows], covariance = (
                _one_case(eta, x, weight) if cases == 1 else _several_cases(eta, x, weight, cases)
            )
            log_likelihood += float(weight @ (eta[:cases].sum(axis=0) - log_total))
            information += covariance
        return log_likelihood, chances, information


def _check_size(sizes: Array, cases: Array) -> None:
    if (sizes * cases > _MOST_PEOPLE_TIMES_CASES).any():
        largest = np.argmax(sizes * cases)
        raise InputError(
            f"A set in groups= has {sizes[largest]:,} people, of whom {cases[largest]:,} are "
            f"cases, and the limit for their product is {_MOST_PEOPLE_TIMES_CASES:,}. Sets so "
            "large need no conditioning: use design='case_control', with the set as a term in C()."
        )


def _cross_product(vectors: Array, weights: Array) -> Array:
    flat = vectors.reshape(len(vectors), weights.size)
    return (flat * weights.ravel()) @ flat.T


def _one_case(eta: Array, x: Array, weight: Array) -> tuple[Array, Array, Array]:
    """`eta` has shape (members, sets), and `x` (columns, members, sets)."""
    largest = eta.max(axis=0)
    odds = np.exp(eta - largest)
    total = odds.sum(axis=0)
    chances = odds / total
    deviations = x - np.einsum("ms,pms->ps", chances, x)[:, None]
    return largest + np.log(total), chances, _cross_product(deviations, chances * weight)


def _taken(eta: Array, cases: int) -> tuple[Array, Array]:
    """At [j, k], the chance that member j is a case if k + 1 of members 0..j are; the log total."""
    members, sets = eta.shape
    taken = np.zeros((members, cases, sets))
    log_total = np.full((cases + 1, sets), -np.inf)
    log_total[0] = 0.0
    for j in range(members):
        most = min(j + 1, cases)
        with_member = log_total[:most] + eta[j]
        log_total[1 : most + 1] = np.logaddexp(log_total[1 : most + 1], with_member)
        taken[j, :most] = np.exp(with_member - log_total[1 : most + 1])
    return taken, log_total[-1]


def _several_cases(eta: Array, x: Array, weight: Array, cases: int) -> tuple[Array, Array, Array]:
    """Sum over every choice of cases, one member at a time, on scales that cannot overflow."""
    members, sets = eta.shape
    taken, log_total = _taken(eta, cases)

    # reached[j, k]: the chance that k + 1 of members 0..j are cases.
    reached = np.zeros_like(taken)
    reached[-1, -1] = 1.0
    for j in range(members - 1, 0, -1):
        reached[j - 1] = reached[j] * (1 - taken[j])
        reached[j - 1, :-1] += reached[j, 1:] * taken[j, 1:]

    # The information is the variance of the cases' summed covariates. By the law of total
    # variance each member adds the variance of its own choice.
    expected_sum = np.zeros((len(x), cases + 1, sets))
    information = np.zeros((len(x), len(x)))
    for j in range(members):
        gain = expected_sum[:, :-1] + x[:, j, None] - expected_sum[:, 1:]
        information += _cross_product(gain, reached[j] * taken[j] * (1 - taken[j]) * weight)
        expected_sum[:, 1:] += taken[j] * gain
    return log_total, (reached * taken).sum(axis=1), information
