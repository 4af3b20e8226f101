"""The model of a track. Every command, and every method of a recording, finds it here."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._fitting.fit import ModelSpec, model_from
from trackkit._fitting.spec import FitOptions
from trackkit._formats.arrays import as_samples, compass_for
from trackkit._ingest.columns import Channels
from trackkit._ingest.receiver import Metadata, Receiver
from trackkit._ingest.track import Track, metadata_on_plane, placed
from trackkit._models.fitted import FittedModel, revised
from trackkit._models.linear import LinearModel


def spec_from(model: LinearModel | str | os.PathLike[str] | None, **held: Any) -> ModelSpec:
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


def spec_for(channels: Channels, spec: ModelSpec) -> ModelSpec:
    """The source, with what these channels say of their noise."""
    if isinstance(spec, FitOptions):
        return replace(spec, space=channels.space, alike=channels.kind == "polar")
    if spec.m != channels.axes:
        raise TrackkitError(f"the model has {spec.m} axes, but the track {channels.axes}")
    return spec


def prepared(track: Track, spec: ModelSpec) -> tuple[Samples, ModelSpec, Receiver]:
    """A track's samples without any altitude, its model or what is known of that, and how far its
    receiver's reports count."""
    channels = track.coordinates.channels
    samples = as_samples(track.z[:, : channels.axes], track.t)
    if np.isnan(samples.z).all():
        raise TrackkitError("it has no values")
    spec = spec_for(channels, spec)
    if channels.kind == "polar" and isinstance(spec, FitOptions):
        spec = replace(spec, R=placed(track.t, track.values)[1])
    if channels.kind == "plain":
        samples = replace(samples, compass=compass_for(channels.names, samples.z))
    if not (track.coordinates.metadata and takes_reports(spec)):
        return samples, spec, Receiver()
    metadata = metadata_on_plane(track)
    receiver = judged(metadata, samples.seconds, samples.z, channels, spec)
    reports = receiver.reports(metadata, samples.seconds, channels.on_globe)
    return replace(samples, reports=reports), spec, receiver


def takes_reports(spec: ModelSpec) -> bool:
    """A model that is stated, or one that knows nothing of positions, is obeyed as it is."""
    if isinstance(spec, FitOptions):
        return spec.kind in (None, "cv") and (spec.sigma is None or spec.may_drift)
    return spec.sensor.faults.jumps


def judged(metadata: Metadata, t: Array, z: Array, channels: Channels, spec: ModelSpec) -> Receiver:
    if not (spec.may_drift if isinstance(spec, FitOptions) else spec.sensor.faults.drift):
        metadata = {role: values for role, values in metadata.items() if role != "speed"}
    receiver = Receiver.judged(metadata, t, z, channels.on_globe)
    stated = isinstance(spec, FitOptions) and spec.accuracy is not None
    return replace(receiver, absolute=False) if stated else receiver


def model_for(track: Track, spec: ModelSpec, maneuvers: bool = False) -> LinearModel:
    samples, spec, _ = prepared(track, spec)
    return model_from(spec, samples, maneuvers)
