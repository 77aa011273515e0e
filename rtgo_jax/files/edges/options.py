"""The options that say what a graph file means."""

from __future__ import annotations

import dataclasses

from rtgo_jax.files.options import option, options_of

FORMATS = {  # and what a line of each holds
    "edges": "two nodes and then facts about their edge",
    "adjacency": "a node and then its neighbours",
    "sif": "a node, a relation and then the node's neighbours",
    "matrix": "a row of the adjacency matrix",
}


@dataclasses.dataclass(frozen=True)
class GraphOptions:
    """The options for one file. None leaves the matter to the file."""

    format: str | None = option("|".join(FORMATS), "what a line of text holds")
    header: str | None = option("yes|no", "whether the first line holds headings or counts")
    source: str | None = option("COLUMN", "that of each edge's first node: its heading, or its number from 1")
    target: str | None = option("COLUMN", "that of the second node")
    weight: str | None = option("COLUMN", "the column or attribute of the weights, or none")
    repeats: str | None = option("once|add", "whether an edge that is listed again counts once, or adds up")
    directed: bool | None = None
    encoding: str | None = None
    spelling: str = "{}"  # of a flag's value for this file alone, such as "auto,{}" for the second of two

    def flag(self, name: str, value: object) -> str:
        """The words that set an option for this file."""
        return f"--{name} {self.spelling.format(value)}"


GRAPH_OPTIONS = options_of(GraphOptions)
"""Those that take a value for each of two files."""
