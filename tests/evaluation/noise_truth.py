"""Costs and values of policies with noise, by methods that share nothing with the package's."""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, stats


def phases_of(scenario):
    """Return the sizes with 0 first, their probabilities, and the moves of the phase."""
    p, moves = np.array(scenario.p), np.array(scenario.transition)
    idle = (1 - p.sum(axis=1)).clip(min=0)
    return np.array([0, *scenario.psi]), np.column_stack([idle, p]), moves


def clipped_moments(mean, std, low, high):
    """Return `E[F^k; low ≤ F < high]` for k = 0, 1, 2, where F is a Gaussian clipped to [0, 1]."""
    a, b = ((np.clip(end, 0, 1) - mean) / std for end in (low, high))
    mass, edge = stats.norm.cdf(b) - stats.norm.cdf(a), stats.norm.pdf(a) - stats.norm.pdf(b)
    square = mass + a * stats.norm.pdf(a) - b * stats.norm.pdf(b)
    inside = [
        mass,
        mean * mass + std * edge,
        mean**2 * mass + 2 * mean * std * edge + std**2 * square,
    ]
    at_0, at_1 = stats.norm.cdf(-mean / std), stats.norm.sf((1 - mean) / std)
    return np.array(inside) + (low <= 0 < high) * at_0 * np.eye(3)[0] + (low <= 1 < high) * at_1


def stepwise_cost(scenario, cuts, moments):
    """The cost where the noise depends on the pending value only by its range between `cuts`.

    `(phase, range)` is then a finite chain. `moments(range, low, high)` is as `clipped_moments`.
    """
    sizes, p, moves = phases_of(scenario)
    ends, count = [0, *cuts, np.inf], len(cuts) + 1
    lands = np.zeros((len(p), count, count, 3))  # E[u^k; next range], by phase and range
    at_once = np.zeros((len(p), count, 3))  # E[(w − u)^k]
    for here in range(count):
        lands[:, here, 0, 0] = p[:, 0]
        _, f, ff = moments(here, 0, np.inf)
        for w, chance in zip(sizes[1:], p.T[1:], strict=True):
            at_once[:, here] += np.outer(chance, [1, w * (1 - f), w * w * (1 - 2 * f + ff)])
            for there in range(count):
                found = moments(here, ends[there] / w, ends[there + 1] / w) * w ** np.arange(3)
                lands[:, here, there] += np.outer(chance, found)
    step = np.einsum("mrsk,mn->kmrns", lands, moves).reshape(3, len(p) * count, -1)
    pi = linalg.null_space(step[0].T - np.eye(len(step[0])), rcond=1e-12)[:, 0]
    mass, x, xx = pi / pi.sum() @ step
    _, s, ss = at_once.reshape(-1, 3).T
    return (1 + scenario.d) * xx.sum() + 2 * x @ s + mass @ ss


def smooth_values(scenario, mean, std, gamma, degree=96):
    """Return the average cost, if `gamma = 1`, and `Q(x, w, m, f)`, for a smooth `mean(x, w)`.

    The mean of V over the requests is a Chebyshev series in x, and the noise is integrated by
    Gauss and Legendre between the clip points.
    """
    sizes, p, moves = phases_of(scenario)
    top, d, phases = sizes.max(), scenario.d, len(p)
    x = top * (1 + chebyshev.chebpts1(degree + 1)) / 2
    points, weights = legendre.leggauss(300)
    f = np.r_[0, (1 + points) / 2, 1]

    def basis(u):
        return chebyshev.chebvander(2 * u / top - 1, degree)

    costs, nexts = [], []
    for w in sizes:
        noise = stats.norm(mean(x, w)[:, None], std)
        chance = np.hstack([noise.cdf(0), noise.pdf(f[1:-1]) * weights / 2, noise.sf(1)])
        costs.append((chance * (x[:, None] + w - f * w) ** 2).sum(axis=1) + d * x**2)
        nexts.append(chance @ basis(f * w))
    step = np.einsum("mi,ixk,mn->mxnk", p, nexts, moves).reshape(phases * len(x), -1)
    system = np.kron(np.eye(phases), basis(x)) - gamma * step
    if gamma == 1:  # the average cost takes the place of the first constant
        system[:, 0] = 1
    series = np.linalg.solve(system, (p @ costs).ravel()).reshape(phases, -1)
    cost = series[0, 0] if gamma == 1 else 0
    series[0, 0] -= cost

    def q(x, w, phase, fraction):
        later = basis(fraction * w)[0] @ (moves[phase] @ series)
        return (x + w - fraction * w) ** 2 + d * x**2 - cost + gamma * later

    return cost, q
