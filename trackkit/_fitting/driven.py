"""The model of a target whose acceleration is known, up to an error.

The motion is linear in that input. So the fit is made on what is left of the record once the
input's own path is taken off, and the process noise that it finds is the input's error.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._fitting.fit import model_from
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._models.linear import LinearModel, with_matrices
from trackkit._motion.motion import held_input
from trackkit._sensors.drift import RECEIVER_OFFSET


def driven_model(spec: ModelSpec, samples: Samples, u: Array, maneuvers: bool) -> LinearModel:
    """With a B that takes `u` (N, m), which acted on the way to each sample."""
    if isinstance(spec, FitOptions):
        if spec.drift:
            raise TrackkitError("--acceleration cannot be used with a sensor that drifts")
        # What is left is no position: it neither turns nor rests, and its stamps move nothing.
        unseen = RECEIVER_OFFSET if spec.space == "globe" else 0.0
        accuracy = unseen if spec.accuracy is None else spec.accuracy
        options = replace(spec, kind=spec.kind or "cv", space="none", accuracy=accuracy, joint=True)
        rest = replace(samples, z=samples.z - _displacement(samples.seconds, u), space="none")
        spec = model_from(replace(options, jitter=spec.jitter or 0.0), rest, maneuvers)
    if spec.B is not None:
        return spec
    motion = spec.motion
    if spec.sensor.faults.jumps:
        raise TrackkitError("this model was fitted with no --acceleration; fit one with it")
    if motion.continuous is None or motion.rate is None or not motion.rate.any():
        raise TrackkitError("--acceleration needs a model that has a velocity, such as cv")
    return with_matrices(spec, B=held_input(motion.continuous.A, np.linalg.pinv(motion.rate)))


def _displacement(t: Array, u: Array) -> Array:
    steps = np.diff(t, prepend=t[:1])[:, None]
    gained = u * steps
    return np.cumsum((np.cumsum(gained, axis=0) - gained / 2) * steps, axis=0)
