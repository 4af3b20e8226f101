"""From the rows of a file to the samples that an estimator takes."""

from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._ingest.columns import Channels
from trackkit._ingest.receiver import Receiver
from trackkit._recordings.estimator import Rows
from trackkit._sensors.holding import Holds
from trackkit._sensors.polar import from_polar


@dataclass(frozen=True, eq=False)
class Sensor:
    """What turns rows into samples: how far the receiver's metadata count, and a radar's noise."""

    channels: Channels
    receiver: Receiver
    polar_noise: tuple[float, float] | None
    compass: Array | None
    hold: float = 0.0  # The seconds for which the log repeats each fix.

    def fresh(self, rows: Rows, holds: Holds | None = None) -> tuple[Rows, Array]:
        """The rows with each repeat of a held fix blank, and which those are."""
        z, vague = rows.values[:, : self.channels.axes], self.receiver.vague(rows.metadata)
        held = (holds or Holds(self.hold)).repeats(rows.seconds, z, vague)
        values = np.where(held[:, None], np.nan, rows.values) if held.any() else rows.values
        return replace(rows, values=values), held

    def samples(self, rows: Rows) -> tuple[Samples, Array | None]:
        """Without any altitude. Also gives each sample's R, where that is known."""
        z, R = np.ascontiguousarray(rows.values[:, : self.channels.axes]), None
        if self.polar_noise:
            z, R = from_polar(z, *self.polar_noise)
        reports = self.receiver.reports(rows.metadata, rows.seconds, self.channels.on_globe)
        samples = Samples(z, rows.seconds, rows.seconds, self.compass, reports)
        return samples, R if self.polar_noise and all(self.polar_noise) else None
