"""Random effects: a linear model whose coefficients have prior variances of a few unknown sizes.

The sizes are those of greatest marginal likelihood, found by MacKay's fixed point. Each has a weak
inverse-gamma prior, so a size that the data cannot show stays at its usual value.

D. J. C. MacKay, "Bayesian Interpolation", 1992.
"""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import SIZE_DEGREES, SIZE_ROUNDS, SIZE_TOLERANCE


class Posterior(NamedTuple):
    mean: Array
    covariance: Array
    variances: Array  # Of the prior, for each coefficient.
    sizes: Array  # Of the components, as factors on their usual sizes.
    evidence: float  # Twice the log of the marginal likelihood, with the sizes' prior.


def posterior(A: Array, y: Array, variances: Array) -> tuple[Array, Array, float]:
    """The mean, the covariance and twice the log evidence, for an information A and a score y."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    widths = np.sqrt(variances)
    M = widths[:, None] * A * widths
    root = dpotrf(M + np.diag(1 + 1e-13 * M.diagonal()), lower=True)[0]
    half = dtrtri(root, lower=True)[0] * widths
    white = half @ y
    return half.T @ white, half.T @ half, float(white @ white - 2 * np.log(root.diagonal()).sum())


def fitted(A: Array, y: Array, components: Array, sizes: Array) -> Posterior:
    """`components` has a row of usual variances for each size. The search starts at `sizes`."""
    for _ in range(SIZE_ROUNDS):
        variances = sizes @ components
        mean, covariance, evidence = posterior(A, y, variances)
        prior = -SIZE_DEGREES * (1 / sizes + np.log(sizes) - 1).sum()
        found = Posterior(mean, covariance, variances, sizes, evidence + prior)
        inverse = np.divide(1, variances, np.zeros(len(y)), where=variances > 0)
        shares = sizes[:, None] * components * inverse
        squares = shares @ (mean**2 * inverse)
        degrees = shares @ (1 - covariance.diagonal() * inverse)
        sizes = (sizes * squares + SIZE_DEGREES) / (np.maximum(degrees, 0) + SIZE_DEGREES)
        if np.abs(np.log(sizes / found.sizes)).max() < SIZE_TOLERANCE:
            break
    return found


def unexplained(A: Array, y: Array, found: Posterior) -> tuple[Array, Array]:
    """For each coefficient that the prior holds at zero, its estimate if it alone were freed, and
    the information about it."""
    information = np.maximum(A.diagonal() - ((A @ found.covariance) * A).sum(axis=1), 1e-12)
    return (y - A @ found.mean) / information, information
