"""Synthetic inverse problems, and closed forms written without the package."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

import inversion

MIPAS_KM = np.r_[np.arange(6, 21, 1.5), np.arange(21, 31, 2), np.arange(31, 46, 3), np.arange(46, 71, 4)]
SOUNDER_KM = np.linspace(12.5, 60, 20)


@dataclass
class Linear:
    k: np.ndarray
    y: np.ndarray
    s_y: np.ndarray
    x_a: np.ndarray
    s_a: np.ndarray

    def model(self, x):
        return self.k @ x, self.k

    def problem(self, prior=True, **options):
        prior = inversion.Prior(self.x_a, self.s_a) if prior else None
        return inversion.Problem(self.model, self.y, self.s_y, prior, **options)

    def closed_form(self, constraint=None):
        """The state, the inverse Hessian and the gain, under a constraint towards x_a."""
        constraint = np.linalg.inv(self.s_a) if constraint is None else constraint
        weighted = self.k.T @ np.linalg.inv(self.s_y)
        inverse = np.linalg.inv(weighted @ self.k + constraint)
        gain = inverse @ weighted
        return self.x_a + gain @ (self.y - self.k @ self.x_a), inverse, gain


def linear(seed=0, m=30, n=5):
    """A problem with correlated noise and a correlated prior."""
    rng = np.random.default_rng(seed)
    k = rng.normal(size=(m, n))
    sigma = rng.uniform(0.2, 0.6, m)
    s_y = toeplitz(0.6 ** np.arange(m)) * sigma * sigma[:, None]
    s_a = 0.3 * toeplitz(0.5 ** np.arange(n))
    x_a = rng.uniform(1, 2, n)
    truth = rng.multivariate_normal(x_a, s_a, method="cholesky")
    return Linear(k, rng.multivariate_normal(k @ truth, s_y, method="cholesky"), s_y, x_a, s_a)


def limb(seed=0, m=270):
    """Ozone with a bump, in ppmv, seen by overlapping limb views that are ten times noisier above 40 km."""
    z = MIPAS_KM
    tangent = np.repeat(z, m // z.size)
    above = (z - tangent[:, None]) / 3
    k = np.where(above < 0, np.exp(-2 * above**2), np.exp(-np.abs(above) / 2)) * np.gradient(z)
    truth = 0.2 + 8 * np.exp(-(((z - 33) / 12) ** 2)) + 2 * np.exp(-(((z - 20) / 2) ** 2))
    sigma = np.where(tangent > 40, 6.0, 0.6)
    y = k @ truth + sigma * np.random.default_rng(seed).normal(size=sigma.size)
    return k, y, sigma, truth


def sounder(seed=0):
    """A nonlinear uplooking temperature sounder: 200 channels, wide weighting functions, S/N 100."""
    z = SOUNDER_KM
    truth = np.interp(z, [12.5, 20, 32, 47, 51, 60], [216.7, 216.7, 228.5, 270.7, 270.7, 247])
    weights = np.exp(-0.5 * ((z - np.linspace(8, 55, 200)[:, None]) / 7) ** 2) * np.exp(-z / 25)

    def model(x):
        source = np.exp(-500 / x)
        return weights @ source, weights * source * 500 / x**2

    clean = model(truth)[0]
    sigma = np.linalg.norm(clean) / 100 / np.sqrt(clean.size)
    y = clean + sigma * np.random.default_rng(seed).normal(size=clean.size)
    return inversion.Problem(model, y, sigma), truth


def doicu_operators():
    """The eight operators of Doicu et al. (2002), Table 2."""
    mixes = [(1, 0, 0), (0.5, 0, 0.5), (0, 0, 1), (0.5, 0.5, 0), (0, 1, 0)]
    operators = {f"sobolev {w}": inversion.sobolev_operator(SOUNDER_KM, w) for w in mixes}
    return operators | {f"{km} km": inversion.exponential_operator(SOUNDER_KM, km) for km in (5, 20, 40)}


class Counted:
    """A model that records the states at which it ran."""

    def __init__(self, model):
        self.model, self.states = model, []

    def __call__(self, x):
        self.states.append(x)
        return self.model(x)
