"""Fits the weights of a mixture by maximum likelihood."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from gaugeline.decision.uncertainty import Array

_MOST_STEPS = 60
_SETTLED = 2e-3
"""A gain in log-likelihood that is too small to matter."""
_TINY = 1e-200


def log_likelihood(likelihoods: Array, counts: Array, weights: Array) -> float:
    return float(counts @ np.log(likelihoods @ weights + _TINY))


def fit_weights(likelihoods: Array, counts: Array, start: Array) -> Array:
    """The weights, with a sum of 1, under which the observations are most likely.

    `likelihoods` has a row for each kind of observation, and a column for each component, in the order of their
    positions. `counts` says how often each kind was seen. Under `start`, every observation must be possible.

    This is the constrained Newton method of Wang (2007). Few components keep a weight, so each step is small.
    """
    weights, total, roots = start, float(counts.sum()), np.sqrt(counts)
    reached = log_likelihood(likelihoods, counts, weights)
    for _ in range(_MOST_STEPS):
        density = likelihoods @ weights + _TINY
        gradient = (counts / density) @ likelihoods - total
        if gradient.max() < _SETTLED:
            break
        used = np.flatnonzero((weights > 0) | _peaks(gradient))
        ratios = likelihoods[:, used] / density[:, None]
        target = np.zeros_like(weights)
        target[used] = _newton_target(ratios, roots)
        weights, gain = _step_towards(target, likelihoods, counts, weights, reached)
        reached += gain
        if gain < _SETTLED / 10:
            break
    return weights


def furthest_weights(
    likelihoods: Array,
    counts: Array,
    best: Array,
    refit: Callable[[float, Array], Array],
    *,
    deviance: float,
    rewards: tuple[float, float],
) -> Array:
    """The weights that go furthest in some direction, of those that the observations do not rule out.

    `refit` fits again from some weights, with a reward for going that way. A search finds the reward at which the fit
    has become worse than the `best` by `deviance`. `rewards` are the first to try, and one past which nothing changes.
    """
    reached = log_likelihood(likelihoods, counts, best)
    reward, enough = rewards
    weights, low, high = best, 0.0, math.inf
    for _ in range(12):
        weights = refit(reward, weights)
        lost = 2 * (reached - log_likelihood(likelihoods, counts, weights))
        if deviance <= lost < 1.25 * deviance or (lost < deviance and reward > enough):
            break
        if lost < deviance:
            low = reward
        else:
            high = reward
        # The deviance grows about as the square of the reward.
        reward *= min(math.sqrt(1.1 * deviance / max(lost, 1e-9)), 10)
        if not low < reward < high:
            reward = math.sqrt(low * high)
    return weights


def _peaks(gradient: Array) -> NDArray[np.bool_]:
    """Where a new component would help, and help more than its two neighbours."""
    padded = np.concatenate([[-np.inf], gradient, [-np.inf]])
    return np.asarray((gradient > 0) & (gradient >= padded[:-2]) & (gradient >= padded[2:]))


def _newton_target(ratios: Array, roots: Array) -> Array:
    """The best weights for the quadratic that approximates the log-likelihood."""
    # Because the weights sum to 1, the quadratic is |(ratios - 2) w|². The added row sets the scale of w.
    rows = (ratios - 2) * (roots / np.linalg.norm(roots))[:, None]
    system = np.vstack([rows, np.ones(ratios.shape[1])])
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0
    solution = nnls(system, wanted, maxiter=50 * system.shape[1])[0]
    return np.asarray(solution / solution.sum())


def _step_towards(
    target: Array, likelihoods: Array, counts: Array, weights: Array, reached: float
) -> tuple[Array, float]:
    """The weights after the longest step that helps, and their gain."""
    for halvings in range(20):
        share = 0.5**halvings
        tried = (1 - share) * weights + share * target
        gain = log_likelihood(likelihoods, counts, tried) - reached
        if gain > 0:
            return tried, gain
    return weights, 0.0
