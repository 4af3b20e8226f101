"""The formats whose libraries come with an extra. Each is recognised without its library."""

from trackkit._formats.feeds.ais.reader import Ais
from trackkit._formats.feeds.asterix.reader import Asterix
from trackkit._formats.feeds.gis.reader import GeoPackage, Shapefile
from trackkit.hookspecs import hookimpl


@hookimpl
def trackkit_readers() -> dict[str, type]:
    return {"geopackage": GeoPackage, "shapefile": Shapefile, "asterix": Asterix, "ais": Ais}
