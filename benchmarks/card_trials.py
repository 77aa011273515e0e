"""The parts of card.py that run on a card. It starts this file once for each."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from card import record
from common import hardware, instance, timed

import rtgo_jax as rtgo
from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda import cards, nvrtc
from rtgo_jax.cli import gpu_trial
from rtgo_jax.cli.card_report import Weighing

Figures = dict[str, Any]
Trial = Callable[[], Iterator[Figures]]

solve = functools.partial(rtgo.solve, progress=False)


@dataclasses.dataclass(frozen=True)
class Trials:
    """Each part gives its trials by name. The simulator gets two small problems, and small groups."""

    card: cards.Card
    is_tiny: bool

    def size(self, real: Any, tiny: Any) -> Any:
        return tiny if self.is_tiny else real

    def problem(self, name: str) -> Any:
        problem = instance(name)
        return self.size(problem, type(problem).sample())

    def machine(self) -> dict[str, Trial]:
        figures = dataclasses.asdict(self.card) | {"jax": jax.__version__, "nvrtc": nvrtc.version()}
        return {"card": lambda: iter([figures | {"host": hardware()}])}

    def bits(self) -> dict[str, Trial]:
        """Between them, these launch every kernel."""
        flowshop, qap, n = rtgo.flowshop, rtgo.qap, self.size(150, 9)

        def default(problem: Any) -> Trial:
            return lambda: self._compared(gpu_trial.default_case(problem, self.card, self.size(4, 0.002)))

        def paper(problem: Any, agents: int, **options: Any) -> Trial:
            case = problem, {"method": "paper", "agents": self.size(agents, 9), **options}
            return lambda: self._compared(case)

        def tour(order: jax.Array, distances: jax.Array) -> jax.Array:
            return distances[order, jnp.roll(order, -1)].sum()

        def turn(key: jax.Array, base: jax.Array, social: jax.Array) -> jax.Array:
            return jnp.roll(social, jax.random.randint(key, (), 0, len(base)))

        distances = np.random.default_rng(0).integers(1, 1000, (n, n), dtype=np.int32)
        walk = rtgo.custom.Annealing(steps=self.size(5000, 50))
        shop = self.problem("ta051")
        trials = {
            "default, ta051": default(shop),
            "default, tai100a": default(self.problem("tai100a")),
            "generated, tour": paper(rtgo.Custom(tour, n, distances), 2048, local_search=walk),
        }
        if self.is_tiny:
            return trials
        flow_time = rtgo.FlowShop(shop.times, objective="flow_time")
        return trials | {
            **{
                f"default, {name}": default(instance(name))
                for name in ("ta111", "ta021", "grid-100", "tai256c")
            },
            "ejections, asymmetric-200": paper(instance("asymmetric-200"), 500, local_search=qap.Ejection()),
            "annealing, sparse-1000": paper(
                instance("sparse-1000"), 200, local_search=qap.Annealing(steps=20_000)
            ),
            "paper, ta051": paper(shop, 10_000),
            "paper, tai100a": paper(instance("tai100a"), 10_000),
            "paper from NEH, wide-1000x60": paper(instance("wide-1000x60"), 8, start=flowshop.Neh()),
            "tabu in 32 bits, wide-100x20": paper(
                instance("wide-100x20"), 300, local_search=flowshop.Tabu(50)
            ),
            "tabu in 64 bits, wide-60": paper(instance("wide-60"), 300, local_search=qap.Tabu(steps=100)),
            "generated, flow time": paper(flow_time, 512, local_search=flowshop.Annealing(steps=20)),
            "generated, own SBX": paper(shop, 1000, sbx=turn),
        }

    def _compared(
        self, case: gpu_trial.Case, backends: tuple[str, ...] = ("native", "cuda")
    ) -> Iterator[Figures]:
        for row in gpu_trial.compare(case, list(backends)):
            yield row | ({} if row["bits"] == "same" else {"fault": row["bits"]})

    def back_ends(self) -> dict[str, Trial]:
        """The paper's method, from its own group to a million agents."""
        groups = [
            ("ta051", 30, ("native", "cuda", "jax")),
            ("ta051", 10_000, ("native", "cuda")),
            ("tai100a", 10_000, ("native", "cuda")),
            ("ta051", 1_000_000, ("cuda",)),
        ]
        return {
            f"{name}, {agents:,} agents": functools.partial(
                self._compared, (self.problem(name), {"method": "paper", "agents": agents}), backends
            )
            for name, agents, backends in self.size(groups, [("tai100a", 9, ("native", "cuda"))])
        }

    def batches(self) -> dict[str, Trial]:
        def batch() -> Iterator[Figures]:
            runs, options = (
                self.size(1000, 2),
                {"method": "paper", "sessions": self.size(10, 1), "progress": False},
            )
            problem, expected = self.problem("ta021"), None
            for backend in ("native", "cuda"):
                seconds, results = timed(rtgo.solve_many, problem, runs, backend=backend, **options)
                costs = [result.cost for result in results]
                expected, compiled = expected or costs, results[0].compile_seconds
                fault = {} if costs == expected else {"fault": "DIFFERENT"}
                yield {
                    "backend": backend,
                    "runs": runs,
                    "seconds": seconds - compiled,
                    "compile_seconds": compiled,
                    **fault,
                }

        return {"ta021": batch}

    def gaps(self) -> dict[str, Trial]:
        """The default on the card and on two threads, and what `auto` makes of the card's timing."""

        def compared(problem: Any, limit: float) -> Iterator[Figures]:
            for options in ({"backend": "cuda"}, {"backend": "native", "threads": 2}):
                for seed in range(self.size(2, 1)):
                    result = solve(problem, time_limit=limit, seed=seed, **options)
                    names = "cost", "gap", "agents", "sessions", "effort", "seconds", "compile_seconds"
                    yield options | {"time_limit": limit} | {name: getattr(result, name) for name in names}
            for threads in sorted({2, machine.thread_count()}):
                plan = Weighing(problem, self.card, 10, threads).report()
                names = "threads", "backend", "estimated_speedup", "measured_slowness"
                yield {"auto_at_seconds": 10} | {name: plan[name] for name in names}

        names = self.size(["ta051", "tai100a", "ta081", "ta111"], ["tai100a"])
        return {name: functools.partial(compared, self.problem(name), self.size(3, 0.5)) for name in names}

    def limits(self) -> dict[str, Trial]:
        """The last of each has a session that takes seconds."""
        problem = self.problem("tai100a")
        long = {"method": "paper", "agents": 9, "local_search": rtgo.qap.Ejection(steps=10**7)}

        def limited(limit: float, **options: Any) -> Iterator[Figures]:
            seconds, result = timed(solve, problem, time_limit=limit, **options)
            late = seconds - result.compile_seconds - limit
            figures = {"backend": result.backend, "sessions": result.sessions, "late_seconds": late}
            yield figures | ({"fault": "late"} if late > 1 and not self.is_tiny else {})

        def interrupted(**options: Any) -> Iterator[Figures]:
            search = functools.partial(solve, problem, backend="cuda", time_limit=self.size(5, 3), **options)
            search(time_limit=0.01)  # compiles
            signal.signal(signal.SIGINT, signal.default_int_handler)
            began = time.perf_counter()
            threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
            reason = search().stop_reason
            figures = {"stop_reason": reason, "delay_seconds": time.perf_counter() - began - 1}
            yield figures | ({} if reason == "interrupted" else {"fault": "not interrupted"})

        return {
            "auto, with its self-check": functools.partial(limited, self.size(2, 0.5), devices=1),
            "a long session": functools.partial(limited, 0.5, backend="cuda", **long),
            "Ctrl-C in short sessions": functools.partial(
                interrupted, **long | {"local_search": rtgo.qap.Ejection(200)}
            ),
            "Ctrl-C in a long session": functools.partial(interrupted, **long),
        }


def main(part: str, path: Path, index: int, count: int, is_simulated: bool) -> None:
    """Every `count`-th trial of a part."""
    with contextlib.ExitStack() as stack:
        if is_simulated:
            jax.config.update("jax_platforms", "cpu")
            from simulator import simulated_gpu

            stack.enter_context(simulated_gpu(dataclasses.replace(cards.T4, multiprocessors=1)))
        if (card := cards.current_card()) is None:
            sys.exit(f"JAX sees no NVIDIA GPU, only {jax.devices()}. To try this without one, add --simulate")
        for name, trial in list(getattr(Trials(card, is_simulated), part)().items())[index::count]:
            try:
                for figures in trial():
                    record(path, part, trial=name, **figures)
            except Exception as error:  # the other trials may still tell something
                record(path, part, trial=name, fault=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:5]), sys.argv[5] == "1")
