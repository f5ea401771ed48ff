"""The oracle's fits of labels, counts and times, each from its definition."""

import numpy as np
from scipy.optimize import linprog

import bsmodel as bs

LIKELIHOODS = bs.Logistic | bs.Poisson | bs.Multinomial | bs.Cox
EPS = np.finfo(float).eps


def row_weights(fit, m):
    weights = getattr(fit, "weights", None)
    return np.ones(m) if weights is None else np.asarray(weights, float)


def total(fit, costs):
    weights = row_weights(fit, len(costs))
    return (weights[weights > 0] * costs[weights > 0].T).sum()


def likelihood(case, z, error):
    """The most that the fit can be if z is off by ``error``, or the least if that is negative."""
    fit, y = case.fit, case.y
    sign = -1 if (error < 0).any() or np.signbit(error).all() else 1
    if isinstance(fit, bs.Logistic):
        return total(fit, np.logaddexp(0, (1 - 2 * y) * z + error))
    if isinstance(fit, bs.Multinomial):
        own = ((z - error) * y).sum(axis=1, keepdims=True)
        return total(fit, np.logaddexp.reduce(np.where(y > 0, 0, z + error - own), axis=1))
    if isinstance(fit, bs.Poisson):
        return total(fit, _deviances(fit, y, z, np.abs(error), sign))
    return _partial_likelihood(fit, y, z, error, sign)


def _deviances(fit, y, z, error, sign):
    offset = 0 if fit.offset is None else np.reshape(fit.offset, (-1,) + (1,) * (y.ndim - 1))
    log_y = np.log(np.where(y > 0, y, 1).astype(z.dtype))
    error = error + 4 * EPS * (np.abs(offset) + np.abs(log_y) + 1)
    excess = z + offset - log_y  # log(μ / y)
    ends = excess - error, excess + error
    with np.errstate(over="ignore", invalid="ignore"):
        costs = [np.where(y > 0, y * (np.expm1(end) - end), np.exp(end)) for end in ends]
    if sign > 0:
        return np.maximum(*costs)
    return np.where((y > 0) & (np.abs(excess) <= error), 0, np.minimum(*costs))


def _partial_likelihood(fit, times, z, error, sign):
    """A row of weight 2 is written out twice."""
    rows = np.repeat(np.arange(len(z)), row_weights(fit, len(z)).astype(int))
    times, z, error, event = times[rows], z[rows], error[rows], np.asarray(fit.event)[rows]
    value = 0
    for time in np.unique(times[event]):
        dying, at_risk = event & (times == time), times >= time
        for order, row in enumerate(np.flatnonzero(dying)):
            gone = (fit.ties == "efron") * order / dying.sum()
            logs = z + error - (z - error)[row]
            logs[row] = 0
            value += np.logaddexp.reduce((logs + np.log1p(-gone * dying))[at_risk])
    # The logs of whole risk sets may cancel, in Efron's sum and against z.
    return max(value + sign * 8 * EPS * event.sum() * (1 + np.abs(z).max(initial=0)), 0)


def can_fall_for_ever(case, basis):
    """Whether some z in the span of ``basis`` lowers a term of the fit, and raises none."""
    y, m = case.y.reshape(len(case.y), -1), len(case.y)
    z = np.kron(basis, np.eye(y.shape[1])).reshape(*y.shape, -1)  # each entry, in the coordinates
    kept, level = np.flatnonzero(row_weights(case.fit, m)), []
    if isinstance(case.fit, bs.Logistic):
        gains = [(2 * y[i, k] - 1) * z[i, k] for i in kept for k in range(y.shape[1])]
    elif isinstance(case.fit, bs.Poisson):
        gains = [-each for i in kept for each in z[i, y[i] == 0]]
        level = [each for i in kept for each in z[i, y[i] > 0]]
    elif isinstance(case.fit, bs.Multinomial):
        gains = [z[i, y[i].argmax()] - other for i in kept for other in z[i]]
    else:
        events = [i for i in kept if case.fit.event[i]]
        gains = [z[i, 0] - z[j, 0] for i in events for j in kept if y[j, 0] >= y[i, 0]]
    if not gains:
        return False
    gains = np.array(gains)
    rules = np.vstack([-gains, *level, *(-each for each in level)])
    found = linprog(-gains.sum(axis=0), rules, np.zeros(len(rules)), bounds=(-1, 1))
    return found.success and -found.fun > 1e-7


def lacks_information(case):
    """Whether there is one class, no count or no event, where the fit needs more."""
    kept = row_weights(case.fit, len(case.y)) > 0
    y = case.y[kept]
    if isinstance(case.fit, bs.Cox):
        return not np.asarray(case.fit.event)[kept].any()
    if isinstance(case.fit, bs.Poisson):
        return case.intercept and not y.any(axis=0).all()
    is_one_class = isinstance(case.fit, bs.Multinomial) and y.shape[1] == 1
    return is_one_class or (case.intercept and not np.ptp(y, axis=0).all())
