"""A user's plugin, written against release 0.2.0. Not to be edited."""

from dataclasses import dataclass

import numpy as np

import trackkit as tk


class Beacon(tk.Reader):
    """Lines such as `BEACON 12 300.5 -20.1`: a time, x and y."""

    def recognises(self, content):
        return content.head.startswith("BEACON ")

    def read(self, content):
        rows = [line.split()[1:] for line in content.text.splitlines()]
        content.notes.append(f"{len(rows)} beacon lines")
        return dict(zip(("time", "x", "y"), map(list, zip(*rows, strict=True)), strict=True))


class RoundTrip(tk.SensorKind):
    """The way to the target and back."""

    unit = "m"

    def measure(self, offset, velocity):
        return 2 * np.linalg.norm(offset, axis=1)


@dataclass(kw_only=True)
class Pairs(tk.SampleMonitor):
    """The energy of the last two innovations."""

    def reset(self):
        self.last = 0.0

    def update(self, sample):
        before, self.last = self.last, float(sample.white @ sample.white)
        return before + self.last, None


@dataclass(kw_only=True)
class AsMeasured(tk.Smoother):
    """Each measurement as it is."""

    def smooth(self, record):
        x = np.nan_to_num(record.z)
        P = np.tile(np.diag(record.sigma**2), (len(x), 1, 1))
        return tk.Smoothed(x, P, tk.local_level(x.shape[1]))


@tk.hookimpl
def trackkit_readers():
    return {"beacon": Beacon}


@tk.hookimpl
def trackkit_sensors():
    return {"round_trip": RoundTrip}


@tk.hookimpl
def trackkit_monitors():
    return {"pairs": Pairs}


@tk.hookimpl
def trackkit_smoothers():
    return {"as-measured": AsMeasured}
