"""A monitor, a segmenter and a smoother, written against release 0.1.0. Not to be edited."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

import trackkit as tk
from trackkit.kernels import ONE, kernel, load, peak, size


@kernel
def energies(m, white, out):
    for k in range(len(out)):
        w = load(white, k, m, ONE)
        out[k] = peak(w.mT @ w)


@dataclass(kw_only=True)
class Energy(tk.Monitor):
    """Alarms on one large innovation, and leaves the onset to the tracker."""

    def start(self, model):
        self.m = size(model.at().H.shape[0])

    def reset(self):
        pass

    def scan(self, block):
        energies(self.m, block.white, block.statistic)
        over = np.flatnonzero(block.statistic > self.limit)
        return tk.Alarm(block.start + int(over[0])) if len(over) else None


@dataclass(kw_only=True)
class Pairs(tk.SampleMonitor):
    """Alarms on the sum of two innovations."""

    lag: Annotated[int, "how far back the onset lies"] = 3

    def reset(self):
        self.before = 0.0

    def update(self, sample):
        both, self.before = sample.white + self.before, sample.white.copy()
        return float(both @ both) / 2, max(sample.index - self.lag, 0)


@dataclass(kw_only=True)
class Even(tk.Segmenter):
    """Knots at even steps."""

    def split(self, t, y, threshold):
        step = int(np.clip(threshold, 1, len(t)))
        return self.least_squares(t, y, np.unique(np.r_[0 : len(t) : step, len(t) - 1]))


@dataclass(kw_only=True)
class Mean(tk.Smoother):
    """One level for the whole record."""

    def smooth(self, record):
        (N, m), model = record.z.shape, tk.local_level(record.z.shape[1], sigma=record.sigma)
        x = np.tile(np.nanmean(record.z, axis=0), (N, 1))
        return tk.Smoothed(x, np.tile(model.R / N, (N, 1, 1)), model, settings={"axes": m})


@tk.hookimpl
def trackkit_monitors():
    return {"energy": Energy, "pairs": Pairs}


@tk.hookimpl
def trackkit_segmenters():
    return {"even": Even}


@tk.hookimpl
def trackkit_smoothers():
    return {"mean": Mean}
