"""The one robust loss: Gaussian up to a threshold, and logarithmic beyond it.

Past the threshold, a measurement counts as if its variance were just large enough to bring its
normalised innovation squared (NIS) back to the threshold. So Gaussian noise is weighed with almost
full efficiency, and the pull of an outlier falls as it gets further away.
"""

from typing import Any

import numpy as np

from trackkit.kernels import inline

NOT_ROBUST = 1e100  # A threshold that no NIS reaches, which gives plain least squares.
OUTLIER_NIS = 20.0  # A scalar reading is flagged past this, which noise reaches once in 130,000.


@inline
def robust_threshold(components: Any) -> Any:
    """Near the NIS that Gaussian noise passes once in a hundred, for one to four components."""
    return 3.0 + 3.0 * components


@inline
def robust_weight(nis: Any, threshold: float) -> Any:
    """The factor on a measurement's inverse variance."""
    return threshold / np.maximum(nis, threshold)


@inline
def robust_loss(nis: Any, threshold: float) -> Any:
    """The −2 log likelihood that reweighting by `robust_weight` minimises."""
    return np.minimum(nis, threshold) - threshold * np.log(robust_weight(nis, threshold))
