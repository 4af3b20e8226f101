"""Compare, calibrate and tune estimators and detectors."""

from concurrent.futures import Executor
from pathlib import Path

from trackkit._base import checks
from trackkit._parallel.processes import Progress
from trackkit.evaluation._association import AssociationComparison, compare_association
from trackkit.evaluation._bootstrap import (
    Bootstrap,
    bootstrap,
    bootstrap_autoregression,
    bootstrap_track,
)
from trackkit.evaluation._calibrate import Calibration, calibrate
from trackkit.evaluation._compare import Comparison, Score, compare_tracking
from trackkit.evaluation._gibbs import change_probability
from trackkit.evaluation._location import LocationComparison, compare_location
from trackkit.evaluation._scenario import (
    AssociationScenario,
    LocationScenario,
    Scenario,
    bundled_scenarios,
    load_scenario,
)
from trackkit.evaluation._scores import Measure
from trackkit.evaluation._search import Tuning
from trackkit.evaluation._simulation import Realisation, simulate
from trackkit.evaluation._tune import description_length, tune, tune_record

__all__ = [
    "AssociationComparison",
    "AssociationScenario",
    "Bootstrap",
    "Calibration",
    "Comparison",
    "LocationComparison",
    "LocationScenario",
    "Measure",
    "Realisation",
    "Scenario",
    "Score",
    "Tuning",
    "bootstrap",
    "bootstrap_autoregression",
    "bootstrap_track",
    "bundled_scenarios",
    "calibrate",
    "change_probability",
    "compare",
    "description_length",
    "load_scenario",
    "simulate",
    "tune",
    "tune_record",
]


def compare(
    scenario: Scenario | LocationScenario | AssociationScenario | str | Path,
    *,
    runs: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Comparison | LocationComparison | AssociationComparison:
    """Run a scenario by Monte Carlo: a loaded one, a TOML file, or a bundled name.

    The same seed gives the same numbers on any `executor`. `progress` is called with the number
    of runs just finished.
    """
    loaded = load_scenario(scenario) if isinstance(scenario, str | Path) else scenario
    runs = loaded.runs if runs is None else checks.whole(runs, "runs")
    seed = loaded.seed if seed is None else checks.whole(seed, "seed", least=0)
    loaded = loaded.model_copy(update={"runs": runs, "seed": seed})
    if isinstance(loaded, LocationScenario):
        return compare_location(loaded, executor, progress)
    if isinstance(loaded, AssociationScenario):
        return compare_association(loaded, executor, progress)
    return compare_tracking(loaded, executor, progress)
