"""What `track` and `smooth` share: from a file and flags to outputs and a summary."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._cli import delivery, printing
from trackkit._cli.groups import (
    AssociateFlags,
    EstimateOutputs,
    FaultFlags,
    Outputs,
    PositionFlags,
    Workers,
)
from trackkit._formats.writers.files import BOXES, MAPS, PAGES, TABLES
from trackkit._formats.writers.mot import NO_BOXES
from trackkit._models.fitted import FittedModel
from trackkit._parallel.progress import listening
from trackkit._results.estimates import NO_LEGS, NO_MAP, Estimates
from trackkit._results.provenance import Provenance, check_mappable

_LONG = 100_000  # From so many samples, one track shows its progress.


def check(
    files: list[str], reading: PositionFlags, fitting: FaultFlags, outputs: EstimateOutputs
) -> None:
    if (outputs.street_map or outputs.tiles) and not outputs.report:
        raise TrackkitError(f"{'--tiles' if outputs.tiles else '--street-map'} needs --report")
    if outputs.tiles:  # A misspelt name is refused before the work.
        from trackkit._plots.tiles import tiles_named

        tiles_named(outputs.tiles)
    delivery.check(
        [*files, reading.sensors, fitting.model],
        outputs,
        TABLES + MAPS + BOXES,
        events=(outputs.events, TABLES + MAPS),
        legs=(outputs.legs, TABLES + MAPS),
        delays=(outputs.delays, TABLES),
        report=(outputs.report, PAGES),
        save_model=(outputs.save_model, [".toml"]),
    )


def process(
    estimate: Callable[..., Estimates],
    files: list[str],
    reading: PositionFlags,
    scene: AssociateFlags,
    fitting: FaultFlags,
    workers: Workers,
    outputs: EstimateOutputs,
) -> None:
    """`estimate` is `Recording.track` or `Recording.smooth`, with its own options given."""
    check(files, reading, fitting, outputs)
    if scene.associate:
        held = scene.held(fitting.sigma, fitting.q)
        recording = delivery.read_unlabelled(
            files, reading.options(), method=scene.method(), **held
        )
    else:
        recording = delivery.read(files, reading)
    if not (tracks := recording.provenance.tracks):
        return _deliver_clutter(recording.provenance, outputs)
    channels, model = recording.tracks[0].coordinates.channels, fitting.keywords()
    boxed = "width" in recording.tracks[0].coordinates.cues
    if outputs.out and outputs.out.suffix.lower() in BOXES and not boxed:
        raise TrackkitError(NO_BOXES)
    for path in (outputs.out, outputs.events, outputs.legs):
        check_mappable(path, channels.on_globe)
    if outputs.legs and channels.space == "none":
        raise TrackkitError(NO_LEGS)
    if (outputs.street_map or outputs.tiles) and not channels.on_globe:
        raise TrackkitError(NO_MAP)
    delivery.write_delays(outputs.delays, recording)
    if outputs.save_model:
        if tracks > 1:
            raise TrackkitError(f"--save-model takes one track, and there are {tracks}")
        model = {"model": recording.fit(**model)}
    long = tracks == 1 and len(recording.tracks[0]) > _LONG
    label, total = ("Samples", len(recording.tracks[0])) if long else ("Tracks", tracks)
    with printing.progress(label, total) as advance, ExitStack() as during:
        if long:
            during.enter_context(listening(advance))
        estimates = estimate(
            recording,
            **model,
            forecast=outputs.forecast,
            covariance=outputs.covariance,
            detail=outputs.detail,
            jobs=workers.jobs,
            scheduler=workers.scheduler,
            progress=advance,
        )
    if outputs.save_model and isinstance(model["model"], FittedModel):
        model["model"].save(outputs.save_model)
    _deliver(estimates, outputs)


def _deliver(estimates: Estimates, outputs: EstimateOutputs) -> None:
    delivery.write_result(outputs.out, estimates)
    delivery.write_plot(outputs.plot, estimates.plot)
    if outputs.events:
        estimates.write(outputs.events, "events")
    if outputs.legs:
        estimates.write(outputs.legs, "legs")
    if outputs.report:
        estimates.report(outputs.report, street_map=outputs.tiles or outputs.street_map)
    if outputs.json:
        return print(printing.as_json(estimates.summary()))
    print(estimates)
    printing.show_written(
        outputs.out,
        outputs.events,
        outputs.legs,
        outputs.plot,
        outputs.report,
        outputs.save_model,
        outputs.delays,
    )


def _deliver_clutter(provenance: Provenance, outputs: EstimateOutputs) -> None:
    """With no tracks, a table has only its header, and the plot only the clutter."""
    found = provenance.association
    assert found
    channels = found.rows.plan.channels
    names = ("latitude", "longitude") if channels.on_globe else channels.outputs
    nothing = pl.DataFrame(schema={"time": float, "id": str} | dict.fromkeys(names, float))
    out = outputs.out if outputs.out and outputs.out.suffix.lower() in ("", *TABLES) else None
    delivery.write(Outputs(out, outputs.plot), nothing.clone, partial(found.plot, provenance.title))
    if outputs.json:
        return print(printing.as_json(provenance.data()))
    printing.show_facts(provenance.facts())
    printing.show_written(out, outputs.plot)
