"""Tell a callback and a progress bar how the search is going."""

from __future__ import annotations

import sys
import warnings
from typing import Any, NamedTuple

from rtgo_jax.core.inputs import Array


class Progress(NamedTuple):
    """What a callback is given, after each chunk of sessions: about ten times a second.

    Attributes
    ----------
    sessions : int
        Sessions completed; in a batch, the most of any run in progress.
    seconds : float
        Search time so far.
    fraction : float
        How much of the budget is used, from 0 to 1.
    cost, permutation
        The best answer so far. None when several runs share the call.
    """

    sessions: int
    seconds: float
    fraction: float
    cost: float | None
    permutation: Array | None


def is_shown(wanted: bool | None) -> bool:
    """Unless the user has chosen, a bar is shown on a terminal and in a notebook."""
    if wanted is not None:
        return bool(wanted)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def new_bar(**options: object) -> Any:
    """One of tqdm's, which goes when it is closed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, and draws a text bar
        from tqdm.auto import tqdm

    return tqdm(leave=False, **options)


class Bar:
    """A bar on stderr or in a notebook. Unless asked for, it appears only there and only for long work."""

    def __init__(self, wanted: bool | None, title: str) -> None:
        self._bar: Any = None
        if is_shown(wanted):
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            delay = 0 if wanted else 1 if "ipykernel" in sys.modules else 0.2
            self._bar = new_bar(total=1000, desc=title, bar_format=layout, delay=delay, miniters=0)

    @property
    def shown(self) -> bool:
        return self._bar is not None

    def update(self, progress: Progress) -> None:
        if self._bar is not None:
            best = "" if progress.cost is None else f", best {progress.cost:.12g}"
            self._bar.set_postfix_str(f"session {progress.sessions}{best}", refresh=False)
            self._bar.update(max(0, round(1000 * progress.fraction) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
