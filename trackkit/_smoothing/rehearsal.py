"""Compiling the smoother's last kernels on another core, while this one compiles its first.

A second process runs them on a made-up track, and so leaves them in the cache.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from trackkit._base.threads import thread_count
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import Modes
from trackkit._models.kinematic import constant_velocity
from trackkit._motion.rest import Rest
from trackkit._smoothing.histories import draw_histories
from trackkit._smoothing.lanes import Lanes
from trackkit.kernels import LANES, bank
from trackkit.kernels._compile import if_compiling


@contextmanager
def rehearsed(axes: int, position: bool) -> Iterator[None]:
    """The process starts only if something has to be compiled, and ends with this block."""

    def start() -> None:
        command = [sys.executable, "-P", "-m", __name__, str(axes), str(int(position))]
        nowhere = subprocess.DEVNULL
        if thread_count() > 1 and axes <= 4:
            with suppress(OSError):
                other = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                ending.enter_context(other)
                ending.callback(other.kill)

    with ExitStack() as ending, if_compiling(start):
        yield


def _rehearse(axes: int, position: bool) -> None:
    # Channels with unlike noise cannot turn, and so have other kernels than a position.
    model = constant_velocity(axes, sigma=1.0 if position else 1.0 + np.arange(axes))
    t, z, modes = np.arange(4.0), np.zeros((4, axes)), Modes(model, 1.0)
    if position:
        Rest(axes).advance(z, np.ones(4), np.ones(4), np.ones((4, 3)))
    stretch = Stretch(*modes.inputs(t, z, np.nan, 0, None), 0, np.zeros(2 * axes), np.eye(2 * axes))
    beam, trace = Beam(modes, modes.usual()), Trace.blank(1, ancestry=4)
    stretch.run(beam, trace)
    draw_histories(beam, trace, 0, LANES)
    lanes, history = Lanes(4, modes.model.n), (bank(4 * LANES),) * 3
    along = stretch.noises.wander, trace.surprise, lanes.mean
    lanes.smooth(beam, stretch.inputs, along, history, 0, (stretch.x, stretch.P))
    lanes.include(bank(4 * LANES) + 1, 0)


if __name__ == "__main__":
    _rehearse(int(sys.argv[1]), sys.argv[2] == "1")
