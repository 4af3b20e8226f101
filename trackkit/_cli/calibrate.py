"""`trackkit calibrate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, Workers

_METHODS = ("exact", "siegmund", "wald")


def calibrate(
    monitor: flags.Monitor = "willsky-jones",
    mtfa: flags.Mtfa = None,
    threshold: flags.Threshold = None,
    settings: flags.Settings = None,
    model: Annotated[
        str, Option(help="level, cv, ca, or a saved model.", metavar="KIND|FILE")
    ] = "cv",
    axes: Annotated[int, Option(min=1, max=12, help="How many are measured.", metavar="N")] = 1,
    sigma: flags.Sigma = "1",
    q: flags.Q = "0",
    dt: Annotated[float, Option(help="The time between samples.", metavar="SECONDS")] = 1.0,
    shift: Annotated[
        float, Option(help="For cusum: the shift, in sigmas, to design for.", metavar="NUMBER")
    ] = 1.0,
    runs: flags.Runs = 400,
    seed: flags.Seed = 0,
    plugin: flags.Plugin = None,
    *,
    workers: Workers,
    outputs: Outputs,
) -> None:
    """Find a monitor's threshold for a false-alarm rate, and its average run lengths."""
    import polars as pl

    from trackkit import evaluation
    from trackkit._cli import delivery
    from trackkit._models.fitted import FittedModel
    from trackkit._monitoring.choice import make_monitor
    from trackkit._parallel.processes import executor_for

    delivery.check([], outputs)
    flags.load_plugins(plugin)
    watcher = make_monitor(monitor, **flags.settings(settings, mtfa=mtfa, threshold=threshold))
    noise = {"sigma": flags.numbers(sigma, "--sigma"), "q": flags.numbers(q, "--q")}
    if Path(model).suffix:
        system = FittedModel.load(model)
    else:
        system = FittedModel(model, axes, sigma=noise["sigma"], q=noise["q"], dt=dt)
    drift = getattr(watcher, "drift", None) if monitor == "cusum" else None
    with executor_for(workers.jobs, workers.scheduler) as executor:
        found = evaluation.calibrate(
            watcher, system, runs=runs or 1, seed=seed or 0, executor=executor
        )
    theory = (
        None if drift is None else _cusum(found.threshold, drift, watcher.mtfa, shift, system.m)
    )
    points = list(zip([0.0, *found.jumps.tolist()], [found.mtfa, *found.arl], strict=True))
    curve = [{"jump": jump, "arl": arl.value, "arl_std": arl.std} for jump, arl in points]
    delivery.write(outputs, lambda: pl.DataFrame(curve), found.plot)

    if outputs.json:
        facts = {"monitor": monitor, "threshold": found.threshold, "mtfa": found.mtfa.value}
        return print(
            printing.as_json(facts | {"mtfa_std": found.mtfa.std, "curve": curve, "cusum": theory})
        )
    asked = f"; asked for {watcher.mtfa:,.0f}" * (watcher.threshold is None)
    printing.show_facts(
        [
            (
                "Monitor",
                f"{monitor} on {system.kind} with {system.m} {'axis' if system.m == 1 else 'axes'}",
            ),
            ("Threshold", f"{found.threshold:.5g}"),
            ("Delivered", f"one false alarm in {found.mtfa} samples{asked}"),
        ]
    )
    print()
    printing.show_table(
        ["jump", "average run length"], [[f"{j:.4g}", str(arl)] for j, arl in points], left=0
    )
    if theory:
        print("\nThe one-sided test on white noise, at this threshold:\n")
        printing.show_table(
            ["shift", *_METHODS],
            [[f"{x:.6g}" for x in row.values()] for row in theory["arl"]],
            left=0,
        )
        print(f"\nThe quickest test for a shift of {shift:g}, at an mtfa of {watcher.mtfa:,.0f}:\n")
        rows = [
            [name.replace("_", "-"), *(f"{x:.6g}" for x in theory[name].values())]
            for name in ("one_sided", "monitor")
        ]
        printing.show_table(["test", "drift", "threshold", "delay"], rows)
    printing.show_written(outputs.out, outputs.plot)


def _cusum(threshold: float, drift: float, mtfa: float, shift: float, axes: int) -> dict[str, Any]:
    from trackkit import cusum

    table = [
        {"shift": size} | {way: cusum.arl(threshold, drift, size, method=way) for way in _METHODS}
        for size in (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)
    ]
    designs = {
        "one_sided": cusum.design(mtfa, shift),
        "monitor": cusum.design(mtfa, shift, tests=2 * axes),
    }
    return {"arl": table} | {name: asdict(design) for name, design in designs.items()}
