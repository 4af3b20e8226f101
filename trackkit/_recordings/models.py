"""The model of a track. Every command, and every method of a recording, finds it here."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._fitting.options import FitOptions
from trackkit._fitting.source import Source, model_from
from trackkit._formats.arrays import as_samples, compass_for
from trackkit._models.fitted import FittedModel, revised
from trackkit._models.linear import LinearModel
from trackkit._recordings.columns import Channels
from trackkit._recordings.receiver import Receiver, Said
from trackkit._recordings.track import Track, placed, said_on_plane


def source_from(model: LinearModel | str | os.PathLike[str] | None, **held: Any) -> Source:
    """A model, one that was saved, or the kind to fit; with the parameters that are `held`."""
    held = {name: value for name, value in held.items() if value is not None}
    if isinstance(model, os.PathLike) or (isinstance(model, str) and Path(model).suffix):
        model = FittedModel.load(model)
    if model is None or isinstance(model, str):
        return FitOptions(model, **held)
    if not isinstance(model, LinearModel):
        raise TrackkitError(f"model must be a LinearModel, a name or a path, got {model!r}")
    if not held:
        return model
    if not isinstance(model, FittedModel):
        raise TrackkitError(f"{min(held)} is for a fitted model; this one has its own matrices")
    return revised(model, **held)


def source_for(channels: Channels, source: Source) -> Source:
    """The source, with what these channels say of their noise."""
    if isinstance(source, FitOptions):
        return replace(source, space=channels.space, alike=channels.kind == "polar")
    if source.m != channels.axes:
        raise TrackkitError(f"the model has {source.m} axes, but the track {channels.axes}")
    return source


def prepared(track: Track, source: Source) -> tuple[Samples, Source, Receiver]:
    """A track's samples without any altitude, its model or what is known of that, and how far its
    receiver's reports count."""
    channels = track.terms.channels
    samples = as_samples(track.z[:, : channels.axes], track.t)
    if np.isnan(samples.z).all():
        raise TrackkitError("it has no values")
    source = source_for(channels, source)
    if channels.kind == "polar" and isinstance(source, FitOptions):
        source = replace(source, R=placed(track.t, track.values)[1])
    if channels.kind == "plain":
        samples = replace(samples, compass=compass_for(channels.names, samples.z))
    if not (track.terms.said and takes_reports(source)):
        return samples, source, Receiver()
    said = said_on_plane(track)
    receiver = judged(said, samples.seconds, samples.z, channels, source)
    reports = receiver.reports(said, samples.seconds, channels.on_globe)
    return replace(samples, reports=reports), source, receiver


def takes_reports(source: Source) -> bool:
    """A model that is stated, or one that knows nothing of positions, is obeyed as it is."""
    if isinstance(source, FitOptions):
        return source.kind in (None, "cv") and (source.sigma is None or source.may_drift)
    return source.sensor.faults.jumps


def judged(said: Said, t: Array, z: Array, channels: Channels, source: Source) -> Receiver:
    if not (source.may_drift if isinstance(source, FitOptions) else source.sensor.faults.drift):
        said = {role: values for role, values in said.items() if role != "speed"}
    receiver = Receiver.judged(said, t, z, channels.on_globe)
    stated = isinstance(source, FitOptions) and source.accuracy is not None
    return replace(receiver, absolute=False) if stated else receiver


def model_for(track: Track, source: Source, maneuvers: bool = False) -> LinearModel:
    samples, source, _ = prepared(track, source)
    return model_from(source, samples, maneuvers)
