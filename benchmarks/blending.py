"""The speed of blending against FilterPy's IMM, and how smoothing grows."""

import trackkit as tk
from benchmarks.common import once, report, seconds
from trackkit import evaluation
from trackkit.evaluation._imm import Imm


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
