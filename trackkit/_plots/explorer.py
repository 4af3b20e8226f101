"""The part of a report that can be explored: its controls, its figures, their data and script."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np
from bokeh.embed import components
from bokeh.resources import Resources
from jinja2.utils import htmlsafe_json_dumps
from matplotlib.colors import to_hex

from trackkit._motion.legs import KINDS
from trackkit._plots import style
from trackkit._plots.figures import CLUTTER, FIX, curve_figures, path_figure
from trackkit._plots.pages import CURVES_AT_ONCE, Page, Sheet, Target, projected
from trackkit._plots.report import filled, resource
from trackkit._plots.tiles import Tiles

# These are joined into one module, and each uses the names of those before it.
_SCRIPTS = "sheets", "tables", "drawing", "path", "curve", "pointing", "explorer"
_LAYERS = {
    "fixes": ("●", FIX),
    "outliers": ("×", style.FAULT),
    "detections": ("◆", style.EVENT),
    "sensors": ("▲", style.SENSOR),
    "clutter": ("●", CLUTTER),
    "doubtful links": ("○", style.FAULT),
}


def explorer(page: Page, tiles: Tiles | None) -> tuple[str, str]:
    """The markup, and the scripts that belong at the end of the page."""
    curves = curve_figures(page)
    script, elements = components([*curves, *([path_figure(page, tiles)] if page.place else [])])
    markup = filled(
        "explorer.html.jinja",
        targets=[_summary(target) for target in page.targets],
        channels=_channel_groups(page),
        curves=elements[: len(curves)],
        path=elements[-1] if page.place else "",
        credit=tiles and tiles.credit,
        layers=[(name, *_LAYERS[name]) for name in _layers(page)],
        on_path=bool(page.place),
        kinds=style.LEG_COLOURS if page.place else {},
    )
    library = Resources("inline", components=["bokeh"], log_level="warn").render_js()
    data = f'<script type="application/json" id="data">{htmlsafe_json_dumps(_data(page))}</script>'
    own = "\n".join(resource(f"{name}.js") for name in _SCRIPTS)
    return markup, f'{library}{script}{data}<script type="module">\n{own}</script>'


def _summary(target: Target) -> str:
    return f"{target.item.track.id}: {target.view.leg_table or f'{len(target.times):,} samples'}"


def _channel_groups(page: Page) -> list[tuple[int, str]]:
    names = [curve.label for curve in page.curves]
    starts = range(0, len(names), CURVES_AT_ONCE)
    return [(k, ", ".join(names[k : k + CURVES_AT_ONCE])) for k in starts]


def _layers(page: Page) -> list[str]:
    """Those that have something to show."""
    sheets = [sheet for target in page.targets for sheet in target.sheets]
    present = {
        "fixes": True,
        "outliers": any(sheet[name].any() for sheet in sheets for name in sheet if "wild" in name),
        "detections": any(target.marks for target in page.targets),
        "sensors": bool(page.place) and any(target.view.sensors for target in page.targets),
    } | {name: len(sheet["time"]) > 0 for name, sheet in page.scene.items()}
    return [name for name, shown in present.items() if shown]


def _data(page: Page) -> dict[str, Any]:
    sensors = {
        name: dict(zip("xy", projected(target.view, path), strict=True))
        for target in reversed(page.targets if page.place else [])
        for name, path in target.view.sensors.items()
    }
    return {
        "dated": page.dated,
        "day": page.day,
        "timeLabel": page.view.time_label,
        "onGlobe": page.view.on_globe,
        "flipped": page.flipped,
        "curves": [asdict(curve) for curve in page.curves],
        "hover": list(page.hover.items()),
        "kinds": KINDS,
        "colours": style.LEG_COLOURS | {"sensor": style.SENSOR, "fix": FIX},
        "series": [to_hex(colour) for colour in style.TARGET_COLOURS],
        "targets": [
            {"id": target.item.track.id, "sheets": list(map(_packed, target.sheets))}
            for target in page.targets
        ],
        "sensors": [{"name": name, "path": _packed(_moves(own))} for name, own in sensors.items()],
        "scene": {name: _packed(sheet) for name, sheet in page.scene.items()},
    }


def _moves(path: Sheet) -> Sheet:
    """A sensor that stands still needs only one position."""
    still = not any(np.ptp(values) for values in path.values())
    return {name: values[:1] for name, values in path.items()} if still else path


def _packed(sheet: Sheet) -> dict[str, tuple[int, str]]:
    """Each column as the bytes of a number, and base 64: JSON has no NaN, and is longer."""
    forms = {1: "u1", 4: "<f4", 8: "<f8"}
    return {
        name: (own.itemsize, base64.b64encode(own.astype(forms[own.itemsize]).tobytes()).decode())
        for name, own in sheet.items()
    }
