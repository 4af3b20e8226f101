"""What was read and from where, which goes with every result of a recording."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trackkit._base.errors import TrackkitError, notify
from trackkit._base.wording import count
from trackkit._formats.writers.files import MAPS, check_outputs
from trackkit._ingest.microphones import Hearing
from trackkit._results.association import Association
from trackkit._results.clocks import clock_data, clock_facts
from trackkit._results.passthrough import Passthrough
from trackkit._sensors.clocks import Clocks

Facts = list[tuple[str, str]]
Skipped = Sequence[tuple[str | None, str]]  # The id of each track left out, and the reason.

_LISTED = 5


@dataclass(frozen=True, kw_only=True)
class Provenance:
    name: str
    samples: int
    tracks: int
    columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    id_column: str | None
    dated: bool
    notes: tuple[str, ...]
    inputs: tuple[str, ...]
    passthrough: Passthrough
    association: Association | None = None
    clocks: Clocks | None = None  # As beacons set them.
    hearing: Hearing | None = None  # If the readings were measured from sound.

    @property
    def title(self) -> str:
        return Path(self.name).name

    def output(self, path: str | os.PathLike[str], endings: Sequence[str]) -> Path:
        """The path, once it is known to have one of these endings and not to be the input."""
        check_outputs(self.inputs, {"the path": (Path(path), endings)})
        return Path(path)

    def facts(self) -> Facts:
        used = ", ".join(self.columns)
        if self.time_columns:
            used += f"; time from {' + '.join(self.time_columns)}" + " (UTC)" * self.dated
        else:
            used += "; no time column, so the rows are counted"
        if self.association:
            return [*self.association.facts(), ("Columns", used)]
        if self.id_column:
            used += f"; id from {self.id_column}"
        read = f"{count(self.samples, 'sample')} in {count(self.tracks, 'track')}"
        if self.hearing:
            return self.hearing.facts()
        return [("Read", read), ("Columns", used), *clock_facts(self.clocks)]

    def data(self, skipped: Skipped = ()) -> dict[str, Any]:
        names = ("samples", "tracks", "columns", "time_columns", "id_column", "notes")
        left_out = [{"id": label, "reason": reason} for label, reason in skipped]
        found = {"association": self.association.data()} if self.association else {}
        found |= clock_data(self.clocks)
        return {name: getattr(self, name) for name in names} | {"skipped": left_out} | found


def report_skipped(skipped: Skipped, tracks: int) -> None:
    """Warn of the tracks that were skipped, or raise an error if all of them were."""
    if len(skipped) == tracks:
        raise TrackkitError(skipped[0][1])
    for label, reason in skipped[:_LISTED]:
        notify(f"skipped track {label}: {reason}")
    if len(skipped) > _LISTED:
        notify(f"skipped {count(len(skipped) - _LISTED, 'more track')}; --json lists all")


def check_mappable(path: Path | None, on_globe: bool) -> None:
    if path and path.suffix.lower() in MAPS and not on_globe:
        raise TrackkitError("GPX and GeoJSON need latitude and longitude; write CSV or Parquet")
