"""The figures of a located pass, and of the passive-location experiment."""

from typing import TYPE_CHECKING

import numpy as np

from trackkit._base.types import Array
from trackkit._location.locate import Location
from trackkit._plots import style
from trackkit._plots.style import ESTIMATE, EVENT, FAULT, Figure

if TYPE_CHECKING:
    from trackkit._location.sound import Spectrogram
    from trackkit.evaluation import LocationComparison


def plot_location(
    found: Location, fitted: tuple[Array, Array], picture: "Spectrogram | None", title: str
) -> Figure:
    drawing = style.figure(10, 7)
    curve, residuals = drawing.subplots(2, sharex=True, height_ratios=[3, 1])
    outlying, (times, fit) = found.outlier, fitted
    origin = found.carrier if picture is None and np.ptp(fit) < 1e-2 * found.carrier else 0.0
    if picture is None:
        style.dots(
            curve,
            found.t[~outlying],
            found.frequency[~outlying] - origin,
            color=FAULT,
            label="measured",
        )
        curve.plot(times, fit - origin, color=ESTIMATE, label="fit")
    else:
        shown = picture.f < 4.5 * fit.max()
        decibels = 10 * np.log10(np.maximum(picture.power[:, shown].T, 1.0))
        extent = picture.t[0], picture.t[-1], picture.f[0], picture.f[shown][-1]
        curve.imshow(decibels, origin="lower", aspect="auto", extent=extent, cmap="Greys")
        curve.plot(times, fit, color=EVENT, linewidth=1.2, linestyle="--", label="fit")
    if outlying.any():
        curve.plot(
            found.t[outlying],
            found.frequency[outlying] - origin,
            "x",
            color=EVENT,
            label="outlier",
            scaley=False,
        )
    if found.t[0] <= found.time <= found.t[-1]:
        curve.axvline(found.time, color=ESTIMATE, linewidth=0.8, linestyle=":", label="closest")
    drawing.suptitle(style.literal(title), x=0.01, ha="left")
    heading = (
        f"{found.range:,.4g} m at {found.speed:,.4g} m/s"
        if found.range < 1e4
        else f"{found.range / 1e3:,.0f} km at {found.speed:,.0f} m/s"
    )
    label = f"Hz from {origin:,.0f}" if origin else "frequency (Hz)"
    axis, residual = "time (UTC)" if found.t.dtype.kind == "M" else "time (s)", "residual (Hz)"
    if np.isnan(found.carrier):
        label, residual = "normalised Doppler shift", "residual"
    if np.isnan(found.speed):
        heading, axis = f"a range of {found.range:,.4g}", "along the path"
    style.tidy(curve, y=label, title=heading)
    curve.grid(picture is None)
    style.legend(curve)
    style.dots(
        residuals, found.t[~outlying], (found.frequency - found.fitted)[~outlying], color=FAULT
    )
    residuals.axhline(0, color=ESTIMATE, linewidth=0.8)
    style.tidy(residuals, axis, residual)
    return drawing


def plot_location_comparison(comparison: "LocationComparison") -> Figure:
    """Each estimator's results over the bound's 3σ ellipse, with a row per noise level."""
    scenario, truth = comparison.scenario, np.array(comparison.scenario.source.position)
    variances, names = scenario.sensor.variances, scenario.contenders
    drawing = style.figure(3.8 * len(names), 0.5 + 3.1 * len(variances))
    drawing.suptitle(style.literal(scenario.title), x=0.01, ha="left")
    grid, angles = (
        drawing.subplots(len(variances), len(names), squeeze=False),
        np.linspace(0, 2 * np.pi, 100),
    )
    for panels, variance, bound in zip(grid, variances, comparison.bounds, strict=True):
        ellipse = truth[:, None] + 3 * np.linalg.cholesky(bound) @ [np.cos(angles), np.sin(angles)]
        reach = 10 * np.sqrt(bound.diagonal().max())
        for axes, name in zip(panels, names, strict=True):
            points = comparison.estimates[name, variance]
            axes.plot(*points.T, ".", color=ESTIMATE, markersize=3, alpha=0.6)
            axes.plot(*ellipse, color=EVENT, linewidth=1.2)
            axes.set(
                xlim=truth[0] + [-reach, reach], ylim=truth[1] + [-reach, reach], aspect="equal"
            )
            beyond = np.mean(~(np.abs(points - truth).max(axis=1) <= reach))
            style.tidy(
                axes,
                "x₁",
                "x₂",
                f"{name}, σ² = {variance:g}" + f"; {beyond:.0%} beyond" * bool(beyond),
            )
    return drawing
