"""`trackkit tune`."""

import json as json_text
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, TrackFlags, Workers


def tune(
    source: Annotated[
        str,
        Argument(
            help="A scenario, tuned by RMSE; or a recording, by description length.",
            metavar="SCENARIO|FILE",
        ),
    ],
    vary: Annotated[
        list[str] | None,
        Option(
            help="NAME=LOW:HIGH or NAME=A,B,C; repeatable. By default q, over a wide range.",
            metavar="NAME=RANGE",
        ),
    ] = None,
    contender: Annotated[
        str | None, Option(help="Which of a scenario's to tune.", metavar="NAME")
    ] = None,
    runs: flags.Runs = 30,
    seed: flags.Seed = None,
    monitor: flags.Monitor = "willsky-jones",
    settings: flags.Settings = None,
    model: Annotated[
        str | None, Option(help="For a recording: level, cv or ca.", metavar="KIND")
    ] = None,
    plugin: flags.Plugin = None,
    *,
    workers: Workers,
    outputs: Outputs,
    reading: TrackFlags,
) -> None:
    """Search for the best values of any parameters."""
    import polars as pl

    from trackkit import evaluation
    from trackkit._cli import delivery
    from trackkit._fitting.spec import spec_from
    from trackkit._parallel.processes import executor_for
    from trackkit._recordings.pipeline import model_for

    ranges = {name: _range(name, text) for name, text in flags.settings(vary).items()}
    delivery.check([source], outputs)
    flags.load_plugins(plugin)
    with executor_for(workers.jobs, workers.scheduler) as executor:
        if source.lower().endswith(".toml") or not (
            Path(source).suffix or Path(source).is_file() or source == "-"
        ):
            if settings or model or monitor != "willsky-jones":
                raise TrackkitError(
                    "a scenario sets its own monitors and models; choose one with --contender"
                )
            ranges = ranges or {"q": (1e-4, 1e4)}
            found = evaluation.tune(
                source, ranges, contender=contender, runs=runs or 1, seed=seed, executor=executor
            )
        else:
            track = delivery.longest_track(delivery.read([source], reading))
            fitted: Any = model_for(track, spec_from(model))
            q = float(fitted.q.mean())
            ranges = ranges or {"q": (q / 1e3, q * 1e3)}
            options = flags.settings(settings)
            found = evaluation.tune_record(
                track.z,
                track.t,
                ranges=ranges,
                model=fitted,
                monitor=monitor,
                options=options,
                executor=executor,
            )
    trials = [setting | {"score": score} for setting, score in found.trials]
    table = partial(pl.DataFrame, trials, strict=False, infer_schema_length=None)
    delivery.write(outputs, table, found.plot)

    if outputs.json:
        facts = {"best": found.best, "score": found.score, "criterion": found.criterion}
        return print(printing.as_json(facts | {"trials": trials}))
    best = ", ".join(f"{name} = {value}" for name, value in found.best.items())
    printing.show_facts(
        [
            ("Best", best),
            ("Score", f"{found.score:.6g}, the {found.criterion}"),
            ("Trials", str(len(trials))),
        ]
    )
    edges = (
        name
        for name, span in ranges.items()
        if isinstance(span, tuple)
        and min(abs(found.best[name] - end) - 1e-3 * abs(end) for end in span) <= 0
    )
    printing.warn(f"the best {name} is at the end of its range; try a wider one" for name in edges)
    printing.show_written(outputs.out, outputs.plot)


def _range(name: str, text: str) -> tuple[float, float] | list[Any]:
    def value(word: str) -> Any:
        try:
            return json_text.loads(word)
        except ValueError:
            return word

    if ":" not in text:
        return [value(word.strip()) for word in text.split(",")]
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise TrackkitError(f"--vary {name} takes LOW:HIGH or A,B,C, got {text!r}") from None
    return low, high
