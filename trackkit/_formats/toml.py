"""Versioned TOML files, validated so that each error names its key."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from trackkit._base.errors import TrackkitError

_LARGEST = 1 << 20


class Section(pydantic.BaseModel):
    """A table of a file. A key that it does not know is a mistake, not something to ignore."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, strict=True
    )


Schema = TypeVar("Schema", bound=Section)


def load_toml(path: Path, newest: int) -> dict[str, Any]:
    """The content of a file whose `version` is at most `newest`."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise TrackkitError(f"{path} is larger than the limit of 1 MiB")
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        content = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace"))
    except OSError as error:
        raise TrackkitError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise TrackkitError(f"{path} is not valid TOML: {error}") from None
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise TrackkitError(f"{path}: version: the file must start with `version = {newest}`")
    if version > newest:
        raise TrackkitError(
            f"{path}: version: {version} is newer than this trackkit reads ({newest}); upgrade it"
        )
    return content


def validated(schema: type[Schema], content: dict[str, Any], source: object) -> Schema:
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful to hear of.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        parts = [p for p in first["loc"] if not (isinstance(p, str) and ("[" in p or "-" in p))]
        if first["type"] == "extra_forbidden":
            parts[-1:] = first["loc"][-1:]
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
        known = {"extra_forbidden": "there is no such key", "missing": "this key is required"}
        message = known.get(first["type"]) or first["msg"].removeprefix("Value error, ")
        if first["type"] not in (*known, "value_error"):
            message = f"{message[0].lower()}{message[1:]}, got {first['input']!r:.60}"
        raise TrackkitError(f"{source}: {key + ': ' if key else ''}{message}") from None
