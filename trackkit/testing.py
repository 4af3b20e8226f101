"""The conformance suites, which every built-in plugin passes and `trackkit plugins check` runs.

To run one with pytest, subclass it and name what it is to test:

    class TestMine(MonitorConformance):
        name = "mine"
        options = {"window": 30}
"""

import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

import trackkit as tk
from trackkit._base.types import Array
from trackkit._models.linear import altered
from trackkit._monitoring import supervision
from trackkit._monitoring.thresholds.null import ModelNull
from trackkit._plugins.errors import plugin_errors
from trackkit._plugins.registry import registry
from trackkit._sensors.kinds import differenced, measured, wrapped

__all__ = [
    "AssociatorConformance",
    "MonitorConformance",
    "ReaderConformance",
    "SegmenterConformance",
    "SensorConformance",
    "SmootherConformance",
]


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


class _Conformance:
    name: str
    options: Mapping[str, Any] = MappingProxyType({})


class MonitorConformance(_Conformance):
    """What the tracker relies on in a monitor, tried on a target with two axes."""

    _Q = 1e-3

    def _model(self) -> tk.LinearModel:
        return tk.constant_velocity(2, q=self._Q, sigma=1.0)

    def _monitor(self, mtfa: float) -> tk.Monitor:
        return tk.make_monitor(self.name, **{**self.options, "mtfa": mtfa})

    def _record(self, t: Array, jump: float = 0.0) -> tuple[Array, Array]:
        """The truth and its measurements. The velocity jumps at sample 300."""
        rng, dt = np.random.default_rng(1), np.diff(t, prepend=t[0])[:, None]
        kicks, wobble, noise = rng.standard_normal((3, len(t), 2))
        kicks *= np.sqrt(self._Q * dt)
        steps = (np.cumsum(kicks, axis=0) - kicks / 2) * dt + wobble * np.sqrt(self._Q * dt**3 / 12)
        truth = np.cumsum(steps, axis=0) + jump * np.maximum(t - t[300], 0)[:, None] * [1, -0.5]
        return truth, truth + noise

    def _require_jump_found(self, result: tk.Result, truth: Array) -> None:
        early = [d.index for d in result.detections if d.index < 300]
        _require(len(early) <= 3, f"it raised alarms before the jump, at {early}")
        found = [d for d in result.detections if 300 <= d.index <= 315]
        _require(found, "it missed a jump of 8 sigma a sample at sample 300")
        _require(abs(found[0].onset - 300) <= 10, f"it put the onset at {found[0].onset}, not 300")
        error = np.abs(result.position - truth)[340:].max()
        _require(error < 6, f"the estimate was still {error:.1f} sigma off after the jump")

    def test_an_obvious_jump(self) -> None:
        truth, z = self._record(np.arange(400.0), jump=8)
        self._require_jump_found(
            tk.track(z, model=self._model(), monitor=self._monitor(1000)), truth
        )

    def test_missing_data_and_uneven_times(self) -> None:
        rng = np.random.default_rng(2)
        t = np.cumsum(np.r_[0, 1, rng.choice([0, 0.5, 1, 1, 2], 398)])
        truth, z = self._record(t, jump=8)
        z[rng.random(z.shape) < 0.1] = z[100:115] = np.nan
        self._require_jump_found(
            tk.track(z, t, model=self._model(), monitor=self._monitor(1000)), truth
        )

    def test_block_size_independence(self) -> None:
        (_, z), monitor = self._record(np.arange(1500.0), jump=8), self._monitor(200)
        record = tk.track(z, model=self._model(), monitor=monitor)
        tracker = tk.Tracker(self._model(), monitor)
        steps = [tracker.step(sample) for sample in z]
        same = np.isclose([step.statistic for step in steps], np.array(record.statistic), rtol=1e-7)
        _require(same.all(), f"one sample at a time, its statistic differs at {same.argmin()}")
        alarms = [(s.detection.index, s.detection.onset) for s in steps if s.detection]
        expected = [(d.index, d.onset) for d in record.detections]
        _require(alarms == expected, f"one sample at a time it gives {alarms}, not {expected}")

    def test_reset(self) -> None:
        monitor = self._monitor(1000)
        model = altered(supervision.adapted(monitor, self._model()), dt=1.0)
        null = ModelNull(monitor, model)
        first, again = (next(null.statistics(200)) for _ in range(2))
        _require(np.allclose(first, again), "after reset it still remembers earlier samples")

    def test_false_alarm_rate(self) -> None:
        _, z = self._record(np.arange(100_000.0))
        alarms = len(tk.track(z, model=self._model(), monitor=self._monitor(200)).detections)
        mtfa = len(z) / max(alarms, 1)
        _require(150 <= mtfa <= 250, f"asked for mtfa=200, it raised one false alarm in {mtfa:.0f}")


class SegmenterConformance(_Conformance):
    """What `segment` promises of every method."""

    def _line(self, y: Array, t: Array | None = None, **wish: Any) -> tk.Polyline:
        return tk.segment(y, t, method=tk.make_segmenter(self.name, **self.options), **wish)

    def _zigzag(self, t: Array, noise: float) -> Array:
        corners = np.interp(t, [0, 60, 100, 200], [0, 60, -20, 30])
        return corners + np.random.default_rng(0).normal(0, noise, len(t))

    def test_obvious_corners(self) -> None:
        t = np.arange(201.0)
        error = self._line(self._zigzag(t, 0.01), knots=6).rms_error
        _require(error < 3, f"six knots for two plain corners left an rms error of {error:.3g}")

    def test_knot_count_and_tolerance(self) -> None:
        y = self._zigzag(np.arange(201.0), 1)
        _require(len(self._line(y, knots=17)) == 17, "it did not give the 17 knots asked for")
        peak = self._line(y, tolerance=2).peak_error
        _require(peak <= 2 + 1e-9, f"with a tolerance of 2, its peak error was {peak:.4g}")

    def test_missing_data_and_uneven_times(self) -> None:
        t = np.sort(np.random.default_rng(1).uniform(0, 200, 300))
        y = self._zigzag(t, 0.01)
        y[::7] = y[200:220] = np.nan
        error = self._line(y, t, knots=8).rms_error
        _require(error < 3, f"eight knots for two plain corners left an rms error of {error:.3g}")

    def test_pure_noise(self) -> None:
        knots = len(self._line(np.random.default_rng(2).normal(size=500)))
        _require(knots == 2, f"it put {knots} knots on pure noise")


class SmootherConformance(_Conformance):
    """What `smooth` promises of every method."""

    def _error(self, t: Array, missing: float) -> float:
        rng, truth = np.random.default_rng(0), np.c_[3 * t, 50 * np.sin(t / 60)]
        z = np.where(rng.random(truth.shape) < missing, np.nan, rng.normal(truth))
        result = tk.smooth(z, t, method=self.name, **self.options)
        _require(
            np.linalg.eigvalsh(result.P).min() > -1e-9, "a covariance has a negative direction"
        )
        return float(np.sqrt(np.mean((result.position - truth) ** 2)))

    def test_less_noise(self) -> None:
        error = self._error(np.arange(400.0), 0)
        _require(error < 0.7, f"it left {error:.2f} of the noise on a gentle curve")

    def test_missing_data_and_uneven_times(self) -> None:
        error = self._error(np.cumsum(np.random.default_rng(1).choice([0, 0.5, 1, 2.5], 400)), 0.1)
        _require(error < 0.8, f"it left {error:.2f} of the noise on a gentle curve")


class AssociatorConformance(_Conformance):
    """What `associate` promises of every method, tried on three targets that keep far apart."""

    def _scene(self, detected: float = 1.0, clutter: int = 0, jitter: float = 0.0) -> Any:
        """A frame of detections, and the target of each, which is −1 for clutter."""
        import polars as pl

        rng, t = np.random.default_rng(0), np.arange(60.0).repeat(3 + clutter)
        target = np.tile(np.r_[0:3, [-1] * clutter], 60).astype(int)
        t += jitter * rng.random(len(t))
        z = np.c_[5 * t, 300 * target + 30 * np.sin(t / 20)] + rng.normal(size=(len(t), 2))
        z[target < 0] = rng.uniform(-300, 900, (60 * clutter, 2))
        rows = np.lexsort([rng.random(len(t)), t])
        rows = rows[rng.random(len(t)) < detected]
        return pl.DataFrame({"time": t, "x": z[:, 0], "y": z[:, 1]})[rows], target[rows]

    def _associator(self) -> tk.Associator:
        return registry().make("associator", self.name, tk.Associator, dict(self.options))

    def _ids(self, detections: Any) -> Array:
        """With 0 for clutter."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            labels = tk.read(detections).associate(method=self._associator()).labels()
        return np.asarray(labels["id"].cast(int).fill_null(0).to_numpy())

    def _require_found(self, ids: Array, target: Array, share: float) -> None:
        counts = [np.bincount(ids[target == k]) for k in range(3)]
        least = min(own[1:].max(initial=0) / own.sum() for own in counts)
        _require(least >= share, f"one target had only {least:.0%} of its detections in one track")
        _require(len({own.argmax() for own in counts}) == 3, "it gave two targets one label")

    def test_obvious_targets(self) -> None:
        detections, target = self._scene()
        self._require_found(self._ids(detections), target, 0.95)

    def test_misses_and_clutter(self) -> None:
        detections, target = self._scene(detected=0.9, clutter=2)
        self._require_found(ids := self._ids(detections), target, 0.7)
        taken = np.mean(ids[target < 0] > 0)
        _require(taken < 0.2, f"it put {taken:.0%} of the clutter into tracks")

    def test_detections_at_their_own_times(self) -> None:
        detections, target = self._scene(jitter=0.4)
        self._require_found(self._ids(detections), target, 0.7)

    def test_it_remembers_nothing(self) -> None:
        detections, associator = self._scene(clutter=1)[0], self._associator()
        first, again = (tk.read(detections).associate(method=associator).labels() for _ in "12")
        _require(first.equals(again), "the same detections got other labels the second time")

    def test_live(self) -> None:
        feed = tk.Feed(associate=self._associator())
        ids = [
            label
            for table in (feed.push(self._scene()[0]), feed.flush())
            if len(table)
            for label in table["id"]
        ]
        _require(len(set(ids)) == 3, f"live, it made {len(set(ids))} tracks of three targets")
        _require(len(ids) > 150, f"live, it kept only {len(ids)} of 180 detections")


class SensorConformance(_Conformance):
    """What the estimators rely on in a kind of sensor, tried within some hundred metres of it."""

    def _kind(self) -> tk.SensorKind:
        return registry().make("sensor", self.name, tk.SensorKind, dict(self.options))

    def _motions(self) -> Array:
        return np.random.default_rng(0).normal(0, [10, 10, 2, 200, 200, 50], (200, 6))

    def test_a_finite_value_for_each_row(self) -> None:
        values = measured(self._kind(), motions := self._motions())
        _require(np.isfinite(values).all(), "it gave NaN or infinity for an ordinary target")
        _require((motions == self._motions()).all(), "it changed its arguments")

    def test_rows_are_independent(self) -> None:
        kind, motions = self._kind(), self._motions()
        alone = [measured(kind, motion[None])[0] for motion in motions[:10]]
        _require(
            np.allclose(alone, measured(kind, motions)[:10]), "a row's value depends on the others"
        )

    def test_smoothness(self) -> None:
        kind, motions = self._kind(), self._motions()
        # Across north, south, east and west too, where an angle may wrap.
        motions[:20, 3], motions[20:40, 4] = 0.0, 0.0
        slopes, step = differenced(kind, motions)[1], self._motions()[::-1] * 1e-3
        _require(slopes.any(), "it does not change with the target's place or velocity")
        change = wrapped(
            measured(kind, motions + step) - measured(kind, motions - step), kind.period
        )
        allowed = 0.1 * np.abs(slopes * step).sum(axis=1) + 1e-9 * np.abs(change).max()
        rough = np.abs(change / 2 - (slopes * step).sum(axis=1)) > allowed
        _require(rough.mean() < 0.03, "it has steps or kinks; if it is an angle, give its period")

    def test_it_helps_a_poor_fix(self) -> None:
        import polars as pl

        kind, rng, t = self._kind(), np.random.default_rng(1), np.arange(40.0).repeat(5)
        truth, place = (
            np.c_[8 * t - 150, 3 * t - 40, 0 * t],
            np.tile(rng.normal(0, 150, (5, 3)) * [1, 1, 0], (40, 1)),
        )
        exact = measured(kind, np.c_[np.tile([8.0, 3.0, 0.0], (len(t), 1)), truth - place])
        if not (noise := 0.002 * np.ptp(exact)):
            return  # It sees nothing of a target in its own plane.
        c = 343.0
        exact = {"arrival_time": t + exact / c, "frequency": 1000 * (1 - exact / c)}.get(
            self.name, exact
        )
        noise *= {"arrival_time": 1 / c, "frequency": 1000 / c}.get(self.name, 1)
        sensors = pl.DataFrame({"sensor": list("abcde"), "x": place[:5, 0], "y": place[:5, 1]})
        own = pl.DataFrame(
            {"time": t, "sensor": list("abcde") * 40, self.name: rng.normal(exact, noise)}
        )
        x, y = rng.normal(truth[::5, :2], 30).T
        poor = pl.DataFrame({"time": t[::5], "sensor": "fix", "x": x, "y": y})
        both = tk.read(
            pl.concat([own, poor], how="diagonal"), sensors=sensors, height=0, wave_speed=c
        )
        alone = tk.smooth(np.c_[x, y], model=tk.constant_velocity(2, 0.0, 30.0), method="rts")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = both.smooth(method="rts").results[0]
        ours, other = (np.sqrt(np.mean((r.position - truth[::5, :2]) ** 2)) for r in (found, alone))
        _require(
            ours < 1.05 * other, f"with it, a track's error went from {other:.1f} to {ours:.1f} m"
        )


class ReaderConformance(_Conformance):
    """That a reader leaves other files alone, since a plugin's is asked about every one."""

    def _claims(self, data: bytes) -> bool:
        reader = registry().make("reader", self.name, tk.Reader, dict(self.options))
        with plugin_errors(f"reader {self.name!r}"):
            return reader.recognises(tk.Content(data))

    def test_other_formats(self) -> None:
        samples = {"csv": b"time,x\n0,1\n1,2\n", "gpx": b"<gpx></gpx>", "json": b'[{"x": 1}]'}
        for name, data in samples.items():
            _require(name == self.name or not self._claims(data), f"it claims a file of {name}")

    def test_empty_and_binary_files(self) -> None:
        for data in (b"", b"\n", np.random.default_rng(0).bytes(1000)):
            _require(not self._claims(data) or self.name == "csv", f"it claims {data[:8]!r}")


SUITES: dict[str, type[_Conformance]] = {
    "monitor": MonitorConformance,
    "segmenter": SegmenterConformance,
    "smoother": SmootherConformance,
    "associator": AssociatorConformance,
    "sensor": SensorConformance,
    "reader": ReaderConformance,
}
