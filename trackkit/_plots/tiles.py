"""The map under a report's path, from one of the providers that xyzservices lists."""

import difflib
import html
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from xyzservices import providers

from trackkit._base.errors import TrackkitError

# A page that is opened from a file sends no Referer, which OpenStreetMap's own servers ask for.
# OpenTopoMap asks only for its credit, and needs no key.
_DEFAULT = "OpenTopoMap"


@dataclass(frozen=True)
class Tiles:
    url: str
    credit: str  # As HTML. It comes from xyzservices, and never from the user.
    max_zoom: int

    @property
    def origin(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc}"


def tiles_named(choice: str | bool) -> Tiles:
    """`choice` is True for the default, a provider's name, or NAME:KEY for one that needs a key."""
    name, _, key = (choice if isinstance(choice, str) else _DEFAULT).partition(":")
    try:
        provider = providers.query_name(name)
    except ValueError:
        known = sorted(providers.flatten())
        near = [own for own in known if name.lower() in own.lower()][:8]
        near = near or difflib.get_close_matches(name, known) or [_DEFAULT, "Esri.WorldImagery"]
        raise TrackkitError(
            f"unknown map provider {name!r}; try {', '.join(near)}, or another from xyzservices"
        ) from None
    if provider.get("crs", "EPSG:3857") != "EPSG:3857" or provider.get("tms"):
        raise TrackkitError(f"{provider.name} is not on the usual grid of web maps; choose another")
    wanted = [field for field, value in provider.items() if "<insert your" in str(value)]
    if wanted and not key:
        raise TrackkitError(f"{provider.name} needs a key; give it as {provider.name}:KEY")
    if key and not wanted:
        raise TrackkitError(f"{provider.name} takes no key")
    url = provider.build_url(**dict.fromkeys(wanted, quote(key, safe="")))
    credit = provider.get("html_attribution") or html.escape(provider.attribution)
    return Tiles(url, credit, int(provider.get("max_zoom", 18)))
