"""`trackkit run`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, Workers

if TYPE_CHECKING:
    from trackkit.evaluation import AssociationComparison, Comparison, LocationComparison, Scenario

    AnyComparison = Comparison | LocationComparison | AssociationComparison

# The measures are shown in groups, so that each table fits a terminal.
_GROUPS = {
    "rmse bias spread peak nees microseconds": (
        "Position error, with rmse² = bias² + spread². An honest covariance has a nees equal to "
        "the number of axes. Time is per sample."
    ),
    "mtfa delay missed onset_error": (
        "Detection, in samples: the mean time between false alarms, the delay, the share of "
        "changes missed, and the error of the onset."
    ),
    "gospa missed_targets false_tracks idf1 switches microseconds": (
        "The GOSPA error of a scan, with its counts of missed targets and false tracks; IDF1, "
        "which is 1 if each target has one whole track; and the identity switches in a run. Time "
        "is per detection."
    ),
    "bias_x1 bias_x2 rmse_x1 rmse_x2": "Error of the source's position.",
    "far inside coverage microseconds": (
        "The shares of runs that end more than 1 off, that lie in the bound's 3σ ellipse, and "
        "whose own 95 % intervals hold the truth. Time is per sample."
    ),
}


def run(
    scenario: Annotated[
        str | None, Argument(help="A TOML file or a bundled name. Leave it out to list those.")
    ] = None,
    runs: flags.Runs = None,
    seed: flags.Seed = None,
    monitor: Annotated[
        list[str] | None,
        Option(help="Add this monitor as a contender; repeatable.", metavar="NAME"),
    ] = None,
    settings: flags.Settings = None,
    plugin: flags.Plugin = None,
    copy: Annotated[
        Path | None, Option(help="Only copy the scenario here, to edit.", metavar="FILE.toml")
    ] = None,
    simulate: Annotated[
        Path | None, Option(help="Only write one run's measurements here.", metavar="FILE")
    ] = None,
    report: flags.Report = None,
    *,
    workers: Workers,
    outputs: Outputs,
) -> None:
    """Compare estimators and detectors on a scenario, by Monte Carlo."""
    from trackkit import evaluation
    from trackkit._cli import delivery
    from trackkit._formats.writers import files as writing
    from trackkit._formats.writers import tables
    from trackkit._parallel.processes import executor_for
    from trackkit.evaluation._association import simulate_scene
    from trackkit.evaluation._scenario import scenario_path

    if scenario is None:
        return _list_bundled(outputs.json)
    if settings and not monitor:
        raise TrackkitError("--set gives the options of a --monitor; name one")
    path, loaded = scenario_path(scenario), evaluation.load_scenario(scenario)
    tracking = loaded if isinstance(loaded, evaluation.Scenario) else None
    delivery.check(
        [path, tracking.truth.file if tracking else None],
        outputs,
        report=(report, [".html"]),
        copy=(copy, [".toml"]),
        simulate=(simulate, writing.TABLES),
    )
    if (monitor and not tracking) or (simulate and loaded.kind == "location"):
        flag = "--monitor" if monitor else "--simulate"
        raise TrackkitError(f"{flag} needs a tracking scenario, and this is of {loaded.kind}")
    if copy or simulate:
        if copy and copy.exists():
            raise TrackkitError(f"--copy {copy} exists already, and may hold your edits")
        if copy:
            writing.write_whole(copy, lambda draft: draft.write_bytes(path.read_bytes()))
        seeded = loaded.model_copy(update={"seed": loaded.seed if seed is None else seed})
        if simulate and isinstance(seeded, evaluation.Scenario):
            tables.write_table(simulate, evaluation.simulate(seeded).to_frame())
        elif simulate and isinstance(seeded, evaluation.AssociationScenario):
            tables.write_table(simulate, simulate_scene(seeded).detections)
        written = [str(file) for file in (copy, simulate) if file]
        return (
            print(printing.as_json({"written": written}))
            if outputs.json
            else printing.show_written(*written)
        )

    flags.load_plugins(plugin)
    if monitor and tracking:
        loaded = _with_monitors(tracking, monitor, settings or [])
    with (
        executor_for(workers.jobs, workers.scheduler) as executor,
        printing.progress("Running", runs or loaded.runs) as advance,
    ):
        comparison = evaluation.compare(
            loaded, runs=runs, seed=seed, executor=executor, progress=advance
        )
    _deliver(comparison, outputs, report)


def _with_monitors(scenario: "Scenario", names: list[str], settings: list[str]) -> "Scenario":
    """With a contender for each. One that has options is named with them."""
    from trackkit._monitoring.choice import make_monitor
    from trackkit.evaluation._scenario import Contender

    contenders, options = list(scenario.contenders), flags.settings(settings)
    for name in names:
        if options:
            make_monitor(name, **options)  # A wrong option is told before any run.
        if (label := " ".join([name, *settings])) not in [each.name for each in contenders]:
            contenders.append(Contender(name=label, monitor=name, options=options))
    return scenario.model_copy(update={"contenders": contenders})


def _list_bundled(json: bool) -> None:
    from trackkit import evaluation

    titles = {
        name: evaluation.load_scenario(path).title
        for name, path in evaluation.bundled_scenarios().items()
    }
    if json:
        print(printing.as_json({"scenarios": titles}))
    else:
        printing.show_table(["scenario", "what it is"], titles.items(), left=2)
        print("\n`trackkit run NAME` runs one, and `--copy FILE.toml` copies it out to edit.")


def _tables(
    comparison: "AnyComparison",
) -> list[tuple[str, list[str], list[list[str]]]]:
    tables = []
    for group, meaning in _GROUPS.items():
        names = group.split()
        scores = [s for s in comparison.scores if names[0] in s.measures]
        scores = [
            s for s in scores if not all(math.isnan(s.measures[name].value) for name in names)
        ]
        if scores:
            rows = [
                [score.name, *(str(score.measures[name]) for name in names)] for score in scores
            ]
            tables.append((meaning, ["contender", *names], rows))
    detectors = [score for score in comparison.scores if score.changes]
    if detectors and (run := getattr(comparison, "example", None)) and len(run.changes) > 1:
        rows = [
            [score.name, f"{time:g}", *map(str, measures.values())]
            for score in detectors
            for time, measures in zip(run.t[run.changes], score.changes, strict=False)
        ]
        header = ["contender", "change at", *detectors[0].changes[0]]
        tables.append(("The same for each change, by its time.", header, rows))
    return tables


def _deliver(comparison: "AnyComparison", outputs: Outputs, report: Path | None) -> None:
    import textwrap

    import tomli_w

    from trackkit._cli import delivery
    from trackkit.evaluation._scores import flattened

    scenario, tables = comparison.scenario, _tables(comparison)
    basis = f"{scenario.runs} runs from seed {scenario.seed}; each ± is a standard error."
    delivery.write(outputs, comparison.to_frame, comparison.plot)
    if report:
        from trackkit._plots.report import Section, write_report

        sections = [Section("Overview", basis, comparison.plot())]
        sections += [
            Section("Scores", note, header=header, rows=rows) for note, header, rows in tables
        ]
        sections.append(
            Section("Scenario", listing=tomli_w.dumps(scenario.model_dump(exclude_unset=True)))
        )
        write_report(report, scenario.title, sections)

    if outputs.json:
        rows: list[dict[str, Any]] = comparison.to_frame().to_dicts()
        for row, score in zip(rows, comparison.scores, strict=True):
            row |= {"threshold": score.threshold, "curves": score.curves}
            row["changes"] = [flattened(measures) for measures in score.changes]
        facts = {"title": scenario.title, "runs": scenario.runs, "seed": scenario.seed}
        return print(printing.as_json(facts | {"contenders": rows}))
    print(f"{printing.printable(scenario.title)}\n{basis}")
    for meaning, header, cells in tables:
        print(f"\n{textwrap.fill(meaning, 100)}\n")
        printing.show_table(header, cells)
    if outputs.out or outputs.plot or report:
        print()
        printing.show_written(outputs.out, outputs.plot, report)
