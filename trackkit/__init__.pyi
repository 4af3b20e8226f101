# The public names. `__init__.py` loads each from here when it is first used.

from . import cusum as cusum
from . import evaluation as evaluation
from . import hookspecs as hookspecs
from . import kernels as kernels
from . import passive as passive
from . import polynomial as polynomial
from . import testing as testing
from ._association.contract import Associator, Scene
from ._base.errors import PluginError, TrackkitError
from ._filter.result import Detection, Estimate, Result
from ._fitting.fit import fit
from ._formats.content import Content, Reader
from ._ingest.track import Track
from ._location.locate import Location, locate, locate_sound
from ._models.fitted import FittedModel
from ._models.kinematic import (
    constant_acceleration,
    constant_turn,
    constant_velocity,
    local_level,
    singer,
)
from ._models.linear import LinearModel
from ._monitoring.choice import make_monitor
from ._monitoring.contract import Alarm, Block, Correction, Monitor, Sample, SampleMonitor
from ._motion.maneuvers import Maneuvers
from ._plugins.registry import add_plugin
from ._recordings.bound import bound
from ._recordings.feed import Feed
from ._recordings.read import read
from ._recordings.recording import Recording
from ._results.bound import Bound
from ._results.estimates import Estimates
from ._results.polylines import Polylines
from ._results.sources import Sources
from ._segmenting.contract import Knots, Segmenter
from ._segmenting.polyline import Polyline
from ._segmenting.segment import make_segmenter, segment
from ._sensors.kinds import SensorKind
from ._smoothing.contract import Record, Smoothed, Smoother
from ._smoothing.smooth import make_smoother, smooth
from ._tracking.bias import separate_bias
from ._tracking.filterpy import FilterPyWatcher
from ._tracking.many import track_many
from ._tracking.record import track
from ._tracking.stream import Tracker
from .hookspecs import hookimpl

__version__: str

__all__ = [
    "Alarm",
    "Associator",
    "Block",
    "Bound",
    "Content",
    "Correction",
    "Detection",
    "Estimate",
    "Estimates",
    "Feed",
    "FilterPyWatcher",
    "FittedModel",
    "Knots",
    "LinearModel",
    "Location",
    "Maneuvers",
    "Monitor",
    "PluginError",
    "Polyline",
    "Polylines",
    "Reader",
    "Record",
    "Recording",
    "Result",
    "Sample",
    "SampleMonitor",
    "Scene",
    "Segmenter",
    "SensorKind",
    "Smoothed",
    "Smoother",
    "Sources",
    "Track",
    "Tracker",
    "TrackkitError",
    "add_plugin",
    "bound",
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
