"""Draw images/session.png: one session of five agents, with a real child on a small flowshop."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import rtgo_jax as rtgo

OWN, SOCIAL, NEW, QUIET = "#9ecae1", "#fdd0a2", "#c7e9c0", "#eeeeee"
KEY = 8  # its cut lies near the middle
SEATED = "C", "A", "E", "B", "D"


def draw_table(ax: Any) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(SEATED)) / len(SEATED)
    seats = np.column_stack([np.cos(angles), np.sin(angles)])
    ax.add_patch(plt.Circle((0, 0), 0.62, color=QUIET))
    ax.text(0, 0, "Each agent\nshows its idea\nto the next", ha="center", va="center")
    arrow = {"arrowstyle": "-|>", "color": "gray", "shrinkA": 20, "shrinkB": 20}
    for agent, seat, following in zip(SEATED, seats, np.roll(seats, -1, axis=0), strict=True):
        colour = {"A": OWN, "C": SOCIAL}.get(agent, "white")
        ax.add_patch(plt.Circle(seat, 0.2, facecolor=colour, edgecolor="gray"))
        ax.text(*seat, agent, ha="center", va="center", size=13)
        ax.annotate("", following, seat, arrowprops=arrow | {"connectionstyle": "arc3,rad=-0.25"})
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.25, 1.3), title="1. The agents sit down at random")


def draw_idea(ax: Any, row: float, label: str, idea: Any, colours: Sequence[str], note: str) -> None:
    ax.text(-0.8, row, label, ha="right", va="center")
    for place, (job, colour) in enumerate(zip(idea.tolist(), colours, strict=True)):
        ax.add_patch(plt.Rectangle((place - 0.5, row - 0.5), 1, 1, facecolor=colour, edgecolor="gray"))
        ax.text(place, row, job, ha="center", va="center")
    ax.text(len(idea) - 0.2, row, note, va="center")


def draw_agent(ax: Any) -> None:
    n, key = 8, jax.random.key(KEY)
    problem = rtgo.FlowShop(np.random.default_rng(0).integers(1, 20, (n, 4)))
    base, social = rtgo.init(problem, agents=2, seed=1).permutations
    child = rtgo.Sbx("1P/O/-")(key, base, social)
    idea = rtgo.flowshop.Insertion()(key, problem, child)
    costs = rtgo.evaluate(problem, np.array([base, social, child, idea]))
    kept = np.asarray(child == base)
    draw_idea(ax, 0, "A's own idea", base, [OWN] * n, f"cost {costs[0]}")
    draw_idea(ax, -1.3, "The social idea, from C", social, [SOCIAL] * n, f"cost {costs[1]}")
    draw_idea(ax, -3.3, "2. SBX makes a child", child, np.where(kept, OWN, SOCIAL), f"cost {costs[2]}")
    draw_idea(ax, -5.3, "3. Local search improves it", idea, [NEW] * n, f"cost {costs[3]}")
    ax.text(-0.8, -7, "4. A keeps it if it is no worse", ha="right", va="center")
    ax.text(-0.5, -7, f"{costs[3]} ≤ {costs[0]}, so this is now A's idea", va="center")
    assert costs[3] <= costs[0]
    ax.set(xlim=(-7.5, 10), ylim=(-7.8, 0.9), title="Then every agent does as A does, all at once")


if __name__ == "__main__":
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.7), width_ratios=(1, 2), layout="constrained")
    draw_table(axes[0])
    draw_agent(axes[1])
    for each in axes:
        each.set_aspect("equal")
        each.axis("off")
    figure.savefig(Path(__file__).parent / "images" / "session.png", dpi=100)
