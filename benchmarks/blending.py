"""The speed of blending and smoothing against FilterPy."""

from functools import partial

import numpy as np
from filterpy.kalman import KalmanFilter

import trackkit as tk
from benchmarks.common import compare, once, report, seconds
from trackkit import evaluation
from trackkit.evaluation._imm import Imm


def filterpy_smoother(z):
    model, peer = tk.constant_velocity(2, 50, 30), KalmanFilter(4, 2)
    peer.F, peer.Q, peer.H, peer.R, peer.x = model.F(1), model.Q(1), model.H, model.R, np.zeros(4)
    peer.rts_smoother(*peer.batch_filter(z)[:2])


def main():
    scenario = evaluation.load_scenario("turns")
    truth = scenario.truth.model_copy(update={"legs": scenario.truth.legs * 213})
    run = evaluation.simulate(scenario.model_copy(update={"truth": truth}))
    z, t, model = run.z[:10_000], run.t[:10_000], tk.fit(run.z)
    peer, ours = (
        once(lambda: Imm().run(z, t, run.R)),
        seconds(lambda: tk.track(z, t, model=model, blend=True)),
    )
    report(
        "blending, speed over FilterPy's IMM",
        peer / ours,
        30,
        detail=f"{100 * ours:.1f} µs, {100 * peer:.0f} µs",
    )

    z = run.z[:100_000]
    peer, ours = partial(filterpy_smoother, z), partial(tk.smooth, z)
    what = "smoothing 100,000 with the fit, speed over FilterPy"
    compare(what, peer, ours, len(z), turns=4, at_least=4)
    fitted = [seconds(lambda n=n: tk.smooth(z[:n], model=model), 1) for n in (10_000, 100_000)]
    report("smoothing, time at ten times the size", fitted[1] / fitted[0])
    report(
        "smoothing 400 with the fit, seconds", seconds(lambda: tk.smooth(z[:400]), 3), at_most=0.5
    )
    report(
        "blending 400 with the fit, seconds",
        seconds(lambda: tk.track(z[:400], blend=True), 3),
        at_most=0.5,
    )
