"""Association for a whole table, and the model that its short tracks share."""

from dataclasses import replace

import numpy as np

from trackkit._association.contract import Associator, Labelling, labelled_by
from trackkit._association.figures import Figures
from trackkit._association.fit import Held, fit_scene
from trackkit._base.wording import count
from trackkit._blending.modes import Modes
from trackkit._fitting.agility import with_agility
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._fitting.white.maneuvers import first_guess
from trackkit._fitting.white.noise import least_gate
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._ingest.columns import Channels
from trackkit._ingest.detections import Placer, placed_rows, with_labels
from trackkit._ingest.grouping import group
from trackkit._ingest.observations import observe
from trackkit._ingest.selection import in_window
from trackkit._ingest.track import Track
from trackkit._models.channels import ChannelCalibration
from trackkit._models.fitted import FittedModel, revised
from trackkit._parallel.limits import blas_limited
from trackkit._plugins.registry import name_of
from trackkit._results.association import Association

_LEAST_NOISE = 0.01  # Of a quiet target's straying in a revisit. Positions may be exact.


@blas_limited()
def associated(
    table: Table, options: ReadOptions, associator: Associator, held: Held
) -> tuple[tuple[Track, ...], Association]:
    """The tracks that the options ask for. What was skipped goes to the table's notes."""
    rows = placed_rows(every := observe(table, options))
    if lost := len(every) - len(rows):
        table.notes.append(f"left out {count(lost, 'row')} with no position")
    rows = rows[in_window(rows.times, every.times.t.min(), options)]
    labelling, figures = Labelling.of_clutter(len(rows)), None
    if len(rows):
        detections = Placer(rows).detections(rows)
        order = np.lexsort([detections.sensor, detections.t])
        rows = rows[order]
        if linking := fit_scene(detections[order], held):
            figures = Figures.of(linking, held)
            labelling = labelled_by(associator, linking, figures)
    found = Association(rows, labelling, figures, name_of(associator), table)
    if not found.tracks:
        return (), found
    whole = replace(options, start=None, end=None)
    return group(with_labels(rows, labelling), whole, table.notes), found


def shared_spec(spec: ModelSpec, figures: Figures, channels: Channels) -> ModelSpec:
    """For a track that is too short for a fit of its own: the scene's sensor, and its motion too.

    Whatever the user states is kept, and the rest is then fitted to the track as usual.
    """
    if not isinstance(spec, FitOptions) or spec.sigma is not None or channels.layout:
        return spec
    h, m = figures.revisit, channels.axes
    sigma = np.maximum(figures.sigma[:m], _LEAST_NOISE * np.sqrt(figures.q_overall * h**3))
    sigma[:2] = np.sqrt(np.mean(sigma[:2] ** 2))
    if spec.stated or spec.kind not in (None, "cv") or channels.inputs:
        return spec if channels.kind == "polar" else replace(spec, sigma=sigma)
    noise = {"range": float(sigma[0]), "bearing": figures.angle_sigma}
    radar = [ChannelCalibration("", *pair) for pair in noise.items()] * (channels.kind == "polar")
    model = FittedModel(
        "cv",
        m,
        sigma=sigma,
        q=figures.q_quiet,
        q_overall=figures.q_overall,
        dt=h,
        gate=least_gate(m),
        space="globe" if channels.kind == "geographic" else "plane",
        calibration=radar if figures.angle_sigma else (),
        reason="the track is short, so it has the model that was fitted to its whole scene",
    )
    return with_agility(
        revised(model, maneuvers=first_guess(Modes(model, h), [], figures.q_overall))
    )
