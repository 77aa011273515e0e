"""Write reference.md from the docstrings. A test fails while the page is out of date."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rtgo_jax as rtgo

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

Every name that `import rtgo_jax as rtgo` offers.
`python docs/make_reference.py` makes this page from the docstrings.
In shapes, `n` counts the items of a permutation and `N` the agents.
"""
# The members that users call. The others serve the solver.
MEMBERS = {
    "Result": ("gap", "schedule", "to_dict", "to_dataframe", "save", "summary"),
    "Results": ("to_dataframe", "save"),
    "Schedule": ("rows", "critical_path", "to_dataframe", "save"),
    "FlowShop": ("batch", "schedule"),
    "QAP": ("batch",),
    "Study": ("to_dataframe", "summary", "compare"),
    "State": ("permutations", "costs", "best_permutation", "best_cost", "session"),
}


def public_names() -> Iterator[tuple[str, Any]]:
    top = {name: getattr(rtgo, name) for name in rtgo.__all__}
    yield from ((name, value) for name, value in top.items() if not inspect.ismodule(value))
    for package, module in top.items():
        if inspect.ismodule(module):
            for name in sorted(getattr(module, "__all__", vars(module))):
                value = getattr(module, name)
                if callable(value) and name not in top and not name.startswith("_"):
                    yield f"{package}.{name}", value


def signature(function: Any) -> str:
    """Without annotations, and without `self`."""
    given = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(plain))


def markdown(docstring: str) -> str:
    """A numpydoc section becomes a list."""
    text, *sections = re.split(r"\n(\w+)\n-{3,}\n", docstring.replace("``", "`"))
    parts = [text.strip()]
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"^(\S.*)((?:\n +.*)*)", body, re.MULTILINE)
        parts += [f"{heading}:", "\n".join(entry(*pair) for pair in entries)]
    return "\n\n".join(parts)


def entry(head: str, description: str) -> str:
    name, _, kind = head.partition(" : ")
    shown = f"**{name}**" + (f" ({kind})" if kind else "")
    return f"- {shown}: {' '.join(description.split())}" if description else f"- {shown}"


def section(name: str, value: Any) -> Iterator[str]:
    yield f"## {name}"
    is_made_by_users = name not in (
        "Match",
        "Problems",
        "Progress",
        "Result",
        "Results",
        "State",
        "Study",
        "extend.Tensors",
    ) and not name.endswith(("Error", "Warning"))
    if is_made_by_users:
        yield f"`rtgo.{name}{signature(value)}`"
    yield markdown(inspect.getdoc(value) or "")
    is_operator = inspect.isclass(value) and any("__call__" in vars(base) for base in value.__mro__)
    for member in ("__call__",) if is_operator else MEMBERS.get(name, ()):
        found = getattr(value, member)
        call = "" if isinstance(found, property) else signature(found)
        label = "operator" if is_operator else f".{member}"
        yield f"`{label}{call}`: {markdown(inspect.getdoc(found) or '')}"


def page() -> str:
    return (
        "\n\n".join([INTRODUCTION.strip(), *(part for pair in public_names() for part in section(*pair))])
        + "\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
