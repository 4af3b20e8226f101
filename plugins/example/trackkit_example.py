"""A jump monitor for trackkit."""

import math
from dataclasses import dataclass
from typing import Annotated

import trackkit as tk


@dataclass(kw_only=True)
class FadingMean(tk.SampleMonitor):
    """Watches a fading mean of the whitened innovations."""

    weight: Annotated[float, "the share of the newest sample in the mean"] = 0.25

    def start(self, model: tk.LinearModel) -> None:
        self.mean = [0.0] * model.m

    def reset(self) -> None:
        self.mean = [0.0] * len(self.mean)
        self.onset: int | None = None

    def update(self, sample: tk.Sample) -> tuple[float, int | None]:
        # Until something jumps, `white` is standard normal. It is zero where data are missing.
        white, w = sample.white.tolist(), self.weight  # NumPy is slow on so few numbers.
        self.mean = [mean + w * (new - mean) for mean, new in zip(self.mean, white, strict=True)]
        statistic = math.hypot(*self.mean) ** 2 * (2 - w) / w
        if statistic < 2 * len(self.mean):
            self.onset = sample.index  # The last time that all looked well.
        return statistic, self.onset


@tk.hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"example": FadingMean}
