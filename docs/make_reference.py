"""Writes reference.md from the docstrings of the public names."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

MODULES = ["", ".evaluation", ".passive", ".polynomial", ".cusum", ".testing", ".kernels"]
PRIVATE = {"terms", "provenance", "reports"}
OPENING = """# Python reference

Every public name, from its docstring. [The Python API](api.md) shows how they are used together.
`make docs` writes this page.
"""


def signature(name, item):
    """Without the annotations, which the docstrings put in words."""
    try:
        given = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return name
    hidden = {"self", *PRIVATE} | ({"options"} if name == "Content" else set())
    kept = [
        each.replace(annotation=each.empty)
        for each in given
        if each.name not in hidden and not each.name.startswith("_")
    ]
    text = re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(kept)))
    return name + text.replace("<factory>", "...")


def as_markdown(docstring):
    """From numpydoc's sections."""
    text, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [escaped(text.strip())]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        elif title in ("Parameters", "Attributes", "Returns", "Raises"):
            entries = re.findall(r"^(\S.*)((?:\n +.*)*)", body, flags=re.MULTILINE)
            parts.append(f"{title}:\n\n" + "\n".join(bullet(*entry) for entry in entries))
        else:
            parts.append(f"{title}: {escaped(body.strip())}")
    return "\n\n".join(parts)


def bullet(head, words):
    name, _, kind = head.partition(" : ")
    said = [escaped(f"*{kind}*." if kind else ""), escaped(" ".join(words.split()))]
    return " ".join([f"- `{name}`", *filter(None, said)])


def escaped(text):
    return re.sub(r"(`[^`]*`)|<", lambda found: found[1] or "&lt;", text)


def members(owner):
    """A class's own methods and properties: those with docstrings, and then a list of the rest."""
    others = []
    for name, member in vars(owner).items():
        if name.startswith("_") or name in PRIVATE:
            continue
        if inspect.isroutine(member) or isinstance(member, property):
            member = getattr(owner, name)
            head = signature(name, member) if callable(member) else name
            if member.__doc__:
                yield f"#### `{owner.__name__}.{head}`\n\n{as_markdown(inspect.getdoc(member))}"
            else:
                others.append(f"`{head}`")
    if others:
        yield f"`{owner.__name__}` also has {', '.join(others)}."


def entry(name, item):
    words = inspect.getdoc(item) or ""
    if dataclasses.is_dataclass(item) and words.startswith(f"{name}("):
        words = ""  # Python made that one up.
    head = f"### `{name}`\n\n`{signature(name, item)}`\n\n{as_markdown(words)}".rstrip()
    return "\n\n".join([head, *(members(item) if inspect.isclass(item) else ())])


def is_ours(item):
    return callable(item) and getattr(item, "__module__", "").startswith("trackkit")


def reference():
    parts = [OPENING.rstrip()]
    for ending in [*MODULES, ".hookspecs"]:
        module = importlib.import_module(f"trackkit{ending}")
        public = getattr(module, "__all__", None) or [
            name for name in vars(module) if name.startswith("trackkit_")
        ]
        items = {name: getattr(module, name) for name in sorted(public, key=str.swapcase)}
        items = {name: item for name, item in items.items() if not inspect.ismodule(item)}
        parts += [f"## {module.__name__}", as_markdown(inspect.getdoc(module))]
        if others := [f"`{name}`" for name, item in items.items() if not is_ours(item)]:
            parts.append(f"Constants and types: {', '.join(others)}.")
        parts += [entry(name, item) for name, item in items.items() if is_ours(item)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
