"""How the noise of a plain channel departs from one Gaussian that lasts for ever."""

from dataclasses import dataclass

from trackkit._base.wording import rounded


@dataclass(frozen=True, kw_only=True)
class NoiseLaw:
    """The defaults describe steady Gaussian noise."""

    dispersion: float = 0.0  # Of counts: the variance over the mean, which is 1 for Poisson's.
    step: float = 0.0  # Of rounded values,
    latent: float = 0.0  # and the standard deviation of their noise before the rounding.
    # Above zero, there is too little noise to move a value off its step. The rounding error then
    # lasts while the value does, which is usually for so many samples.
    run: float = 0.0
    changes: bool = False  # Whether the spread is watched for changes.

    @property
    def is_discrete(self) -> bool:
        return bool(self.dispersion or self.step)

    def __str__(self) -> str:
        if self.dispersion == 1:
            return "counts with Poisson noise"
        if self.dispersion:
            return f"counts whose variance is {rounded(self.dispersion, 2)} times their mean"
        return f"rounded to steps of {rounded(self.step)}" if self.step else "Gaussian"


GAUSSIAN = NoiseLaw()
