r"""Whether a term and the errors share shocks, even ones too weak to stand out in either.

.. math:: \sum_{i \ne j} \sum_{s, t} a_{is} \, a_{js} \, a_{jt} \, b_{it}

Three corners of a rectangle of units and periods foretell the fourth only through a shared shock.
So this sum is taken with the term as a and the errors as b, and the other way round.
"""

import numpy as np

from panelqr.inference.components import Table, leading

# Components are taken out until the t statistic falls to this, or falls no further. Beside strong
# ones, a remnant under this share of the first statistic must be sure by itself.
_GONE, _REMNANT = 1.5, 0.2


def _foretold(table: np.ndarray) -> np.ndarray:
    """For each cell, the sum over rectangles of the product of their other three corners."""
    own = (table**2).sum(axis=1, keepdims=True)
    return np.linalg.multi_dot([table, table.T, table]) - table * own


def _less(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    return values - other * (other @ values) / (other @ other + 1e-300)


def _statistic(table: Table, term: np.ndarray, errors: np.ndarray) -> float:
    total, variance = 0.0, 1e-300
    for a, b in ((term, errors), (errors, term)):
        shared = _less(_foretold(table.of(a))[table.unit, table.columns], a)
        rho = np.clip(table.autocorrelation(shared) * table.autocorrelation(b), 0, 0.95)
        total, variance = total + shared @ b, variance + shared**2 @ b**2 * (1 + rho) / (1 - rho)
    return total / np.sqrt(variance)


def _standard(term: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
    return [each / (each.std() + 1e-300) for each in (term, _less(errors, term))]


def _whitened(table: Table, values: np.ndarray, persistence: float) -> np.ndarray:
    """An AR(1)'s innovations. A short panel cannot spare its first rows (Prais and Winsten)."""
    whitened, later = values * np.sqrt(1 - persistence**2), table.pairs[1]
    whitened[later] = table.innovations(values, persistence)[later]
    return whitened


def shared_shocks(
    table: Table, term: np.ndarray, errors: np.ndarray, limit: float, most: int, taken: int = 1
) -> tuple[float, int]:
    """The size of a t statistic and, if it is over ``limit``, how many components make it.

    Each unit and each period has had ``taken`` values fitted to it.
    """
    persistence = np.clip((table.autocorrelation(term) + table.autocorrelation(errors)) / 2, 0, 1)
    both = _standard(*(_whitened(table, each, persistence) for each in (term, errors)))
    spare = np.sqrt(np.prod(1 - taken / np.array(table.sides)))
    if abs(found := spare * _statistic(table, *both)) <= limit:
        return abs(found), 0
    tables, sign = table.of(np.column_stack(both)), np.sign(found)
    tall = tables.shape[1] >= tables.shape[2]
    vectors = leading(tables[0] + sign * tables[1], most)[1][:, ::-1]
    lowest, count, gone = abs(found), 0, np.clip(_REMNANT * abs(found), _GONE, limit)
    while count < most and lowest >= gone:
        away = np.eye(len(vectors)) - vectors[:, : count + 1] @ vectors[:, : count + 1].T
        left = (tables @ away if tall else away @ tables)[:, table.unit, table.columns]
        if (figure := sign * spare * _statistic(table, *_standard(*left))) >= lowest and count:
            break
        lowest, count = figure, count + 1
    return abs(found), count
