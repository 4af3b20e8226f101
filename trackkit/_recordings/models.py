"""The model of a track. Every command, and every method of a recording, finds it here."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples
from trackkit._fitting.choice import FitOptions
from trackkit._fitting.source import Source, model_from
from trackkit._formats.arrays import as_samples, compass_for
from trackkit._models.fitted import FittedModel, revised
from trackkit._models.linear import LinearModel
from trackkit._recordings.columns import Channels
from trackkit._recordings.track import Track, placed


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
        return replace(source, spatial=channels.kind != "plain")
    if source.m != channels.axes:
        raise TrackkitError(f"the model has {source.m} axes, but the track {channels.axes}")
    return source


def prepared(track: Track, source: Source) -> tuple[Samples, Source]:
    """A track's samples without any altitude, and its model or what is known of that."""
    channels = track.terms.channels
    samples = as_samples(track.z[:, : channels.axes], track.t)
    if np.isnan(samples.z).all():
        raise TrackkitError("it has no values")
    source = source_for(channels, source)
    if channels.kind == "polar" and isinstance(source, FitOptions):
        source = replace(source, R=placed(track.t, track.values)[1])
    if channels.kind == "plain":
        samples = replace(samples, compass=compass_for(channels.names, samples.z))
    return samples, source


def model_for(track: Track, source: Source, maneuvers: bool = False) -> LinearModel:
    samples, source = prepared(track, source)
    return model_from(source, samples, maneuvers)
