"""A jump monitor for trackkit."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

import trackkit as tk


@dataclass(kw_only=True)
class FadingMean(tk.SampleMonitor):
    """Watches a fading mean of the whitened innovations."""

    weight: Annotated[float, "the share of the newest sample in the mean"] = 0.25

    def start(self, model: tk.LinearModel) -> None:
        self.mean = np.zeros(model.m)

    def reset(self) -> None:
        self.mean[:] = 0.0
        self.onset: int | None = None

    def update(self, sample: tk.Sample) -> tuple[float, int | None]:
        # Until something jumps, `white` is standard normal. It is zero where data are missing.
        self.mean += self.weight * (sample.white - self.mean)
        statistic = float(self.mean @ self.mean) * (2 - self.weight) / self.weight
        if statistic < 2 * len(self.mean):
            self.onset = sample.index  # The last time that all looked well.
        return statistic, self.onset


@tk.hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"example": FadingMean}
