"""The one failure to read that is final."""

from trackkit._base.errors import TrackkitError


class LimitError(TrackkitError):
    """A file passes a limit. No other reader is tried, and an archive that holds it is refused."""
