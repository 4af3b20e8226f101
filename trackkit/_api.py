"""The public names of the package."""

from trackkit._bias import separate_bias
from trackkit._errors import PluginError, TrackkitError
from trackkit._files.reading import read
from trackkit._files.recording import Recording, Track
from trackkit._filterpy import FilterPyWatcher
from trackkit._fitting import FittedModel, fit
from trackkit._kinematics import (
    constant_acceleration,
    constant_turn,
    constant_velocity,
    local_level,
    singer,
)
from trackkit._location.locate import Location, locate, locate_sound
from trackkit._maneuvers import Maneuvers
from trackkit._many import track_many
from trackkit._model import LinearModel
from trackkit._monitor import Alarm, Block, Correction, Monitor, Sample, SampleMonitor
from trackkit._registry import add_plugin, make_monitor
from trackkit._result import Detection, Estimate, Result
from trackkit._segmenting import Knots, Polyline, Segmenter, make_segmenter, segment
from trackkit._smoothing import Record, Smoothed, Smoother, make_smoother, smooth
from trackkit._stream import Tracker
from trackkit._tracker import track
from trackkit.hookspecs import hookimpl

__all__ = [
    "Alarm",
    "Block",
    "Correction",
    "Detection",
    "Estimate",
    "FilterPyWatcher",
    "FittedModel",
    "Knots",
    "LinearModel",
    "Location",
    "Maneuvers",
    "Monitor",
    "PluginError",
    "Polyline",
    "Record",
    "Recording",
    "Result",
    "Sample",
    "SampleMonitor",
    "Segmenter",
    "Smoothed",
    "Smoother",
    "Track",
    "Tracker",
    "TrackkitError",
    "add_plugin",
    "constant_acceleration",
    "constant_turn",
    "constant_velocity",
    "fit",
    "hookimpl",
    "local_level",
    "locate",
    "locate_sound",
    "make_monitor",
    "make_segmenter",
    "make_smoother",
    "read",
    "segment",
    "separate_bias",
    "singer",
    "smooth",
    "track",
    "track_many",
]
