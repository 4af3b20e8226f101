"""`trackkit associate`."""

from dataclasses import replace
from functools import partial

from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, SceneFlags, SensorFlags


def associate(
    file: flags.Files,
    settings: flags.Settings = None,
    sigma: flags.Sigma = None,
    q: flags.Q = None,
    altitude: flags.Altitude = False,
    plugin: flags.Plugin = None,
    *,
    scene: SceneFlags,
    outputs: Outputs,
    reading: SensorFlags,
) -> None:
    """Find which target each unlabelled detection belongs to, and which are clutter."""
    from trackkit._cli import delivery
    from trackkit._formats.writers.files import BOXES, TABLES
    from trackkit._formats.writers.mot import write_boxes

    flags.load_plugins(plugin)
    delivery.check([*file, reading.sensors], outputs, TABLES + BOXES)
    keywords = scene.held(sigma, q) | {"method": scene.method(settings)}
    options = replace(reading.options(), altitude=altitude)
    provenance = delivery.read_unlabelled(file, options, **keywords).provenance
    found = provenance.association
    assert found
    figure = partial(found.plot, provenance.title)
    if outputs.out and outputs.out.suffix.lower() in BOXES:
        write_boxes(outputs.out, found.boxes())
        delivery.write_plot(outputs.plot, figure)
    else:
        delivery.write(outputs, found.input_with_labels, figure)
    if outputs.json:
        return print(printing.as_json(provenance.data()))
    printing.show_facts(provenance.facts())
    printing.show_written(outputs.out, outputs.plot)
