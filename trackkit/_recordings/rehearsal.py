"""Compiling a command's last kernels on another core, while this one compiles its first.

A second process runs them on a made-up track, and so leaves them in the cache.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from trackkit._base.helpers import helper
from trackkit._base.threads import thread_count
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import Modes
from trackkit._models.fitted import FittedModel
from trackkit._models.kinematic import constant_velocity, local_level
from trackkit._models.linear import LinearModel
from trackkit._smoothing.histories import draw_histories
from trackkit._smoothing.lanes import Lanes
from trackkit._tracking.record import track
from trackkit.kernels import LANES, bank
from trackkit.kernels._compile import if_compiling


@contextmanager
def rehearsed(work: str, axes: int, position: bool) -> Iterator[None]:
    """`work` is "smooth" or "track". The process starts only if something has to be compiled, and
    ends with this block."""

    def start() -> None:
        if thread_count() > 1 and axes <= 4:
            ending.enter_context(helper(__name__, work, axes, int(position)))

    with ExitStack() as ending, if_compiling(start):
        yield


def _smooth(axes: int, position: bool) -> None:
    if axes > 1 and not position:  # Channels are fitted one by one, with the kernels for one.
        track(np.zeros(4), model=FittedModel("cv", 1, sigma=1, q=1, dt=1, gate=30), monitor=None)
    # Channels with unlike noise cannot turn, and so have other kernels than a position.
    models = [constant_velocity(axes, sigma=1.0 if position else 1.0 + np.arange(axes))]
    if axes == 1:  # Its fit tries both kinds.
        models.append(local_level())
    for beam, stretch, trace in [_weighed(model) for model in models]:
        lanes, history = Lanes(4, beam.modes.model.n), (bank(4 * LANES),) * 3
        along = stretch.noises.wander, trace.surprise, lanes.mean
        lanes.smooth(beam, stretch.inputs, along, history, 0, (stretch.x, stretch.P))
        lanes.include(bank(4 * LANES) + 1, 0)
        draw_histories(beam, trace, 0, 1)


def _weighed(model: LinearModel) -> tuple[Beam, Stretch, Trace]:
    t, z, modes = np.arange(4.0), np.zeros((4, model.m)), Modes(model, 1.0)
    stretch = Stretch(*modes.inputs(t, z, np.nan, 0, None), 0, np.zeros(model.n), np.eye(model.n))
    beam, trace = Beam(modes, modes.usual()), Trace.blank(1, ancestry=4)
    stretch.run(beam, trace)
    return beam, stretch, trace


def _track(axes: int, position: bool) -> None:
    """A position's loop carries an acceleration, and so is not the filter that its fit uses."""
    agile: dict[str, Any] = {"space": "plane", "agility": 1.0} if position else {}
    model = FittedModel("cv", axes, sigma=1.0, q=1.0, dt=1.0, **agile)
    track(np.outer(np.arange(-20.0, 20).clip(0), np.full(axes, 50.0)), model=model)


if __name__ == "__main__":
    {"smooth": _smooth, "track": _track}[sys.argv[1]](int(sys.argv[2]), sys.argv[3] == "1")
