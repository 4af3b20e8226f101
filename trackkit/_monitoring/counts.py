"""The GLR test on counts themselves. Where they are rare, it is far quicker than one on scores.

With S counts since an onset, where M were predicted, twice the log-likelihood ratio is
2·(S·log(S/M) − S + M), over the dispersion.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._base.types import Array
from trackkit._models.linear import LinearModel
from trackkit._monitoring.contract import Alarm, Block, Monitor

_WINDOW = 100
_LENGTHS = np.unique(np.geomspace(2, _WINDOW, 16).round().astype(int))
_LARGEST = 4.0  # Standard deviations. Larger counts are limited, so that one alone is no alarm.


@dataclass(kw_only=True)
class RateMonitor(Monitor):
    """For the tape of a `ScoringFilter`, whose R is the dispersion times the predicted count."""

    dispersion: float = 1.0

    def start(self, model: LinearModel) -> None:
        self.reset()

    def reset(self) -> None:
        self._sums = np.zeros((_WINDOW + 1, 3))  # Running, up to each of the latest samples.

    def scan(self, block: Block) -> Alarm | None:
        R, count = block.R[:, 0, 0], block.z[:, 0] / self.dispersion
        mean = R / self.dispersion**2
        count = count.clip(0, mean + _LARGEST * np.sqrt(mean) + 1)
        # The predictions share one error, which widens the sum's as it grows longer.
        terms = np.c_[count, mean, block.V[:, 0, 0] / R - 1]
        terms[np.isnan(count)] = 0.0
        sums = np.vstack([self._sums[:-1], np.cumsum(np.vstack([self._sums[-1], terms]), axis=0)])
        ends = _WINDOW + 1 + np.arange(len(block))[:, None]
        block.statistic[:] = _ratios(sums[ends] - sums[ends - _LENGTHS]).max(axis=1)
        self._sums = sums[-_WINDOW - 1 :]
        if not (high := block.statistic > self.limit).any():
            return None
        row = int(high.argmax())
        age = _ratios(sums[ends[row]] - sums[ends[row] - 1 - np.arange(_WINDOW)]).argmax()
        return Alarm(block.start + row, max(block.start + row - int(age), 0))


def _ratios(sums: Array) -> Array:
    S, M, doubt = np.moveaxis(np.abs(sums) + 1e-12, -1, 0)
    return np.asarray(2 * (S * np.log(S / M) - S + M) / (1 + doubt))
