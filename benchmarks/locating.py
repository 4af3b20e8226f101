"""The passive-location estimators against FilterPy's extended Kalman filter."""

import numpy as np

from benchmarks.common import report, seconds
from trackkit.evaluation._location import extended_filter
from trackkit.passive import doppler, locate_source


def main():
    s, rng = 0.01 * np.arange(1, 1601), np.random.default_rng(0)
    curves = doppler((-8, 2), s)[0] + rng.normal(0, np.sqrt(0.1), (10, len(s)))
    peer = seconds(lambda: [extended_filter(z, s, 0.1, [-5, 1], 16) for z in curves], 2)
    for name, refine, target in [("jump estimator", False, 100), ("refined", True, 30)]:
        ours = seconds(
            lambda refine=refine: [locate_source(z, 0.01, refine=refine) for z in curves]
        )
        report(f"{name}, speed over the extended filter", peer / ours, target)
