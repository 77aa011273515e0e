"""Whether ``backend="auto"`` takes a GPU: the best plan for the card against the best for the CPU."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.backends.machine import Device
from rtgo_jax.backends.speed import Speed, measured
from rtgo_jax.core.problem import Problem
from rtgo_jax.table import card_timing, forecast, selfcheck
from rtgo_jax.table.plan import Plan
from rtgo_jax.table.selection import for_problem, stays_on_jax

COMPILE_SECONDS = 4.0
"""What a process is assumed to spend on the programs for a card, and on checking them."""

_MARGIN = 1.25  # the least speed-up that is worth a move
_SHORT_LIMIT = 0.1  # as for which the cores are timed, where no plan depends on that

_forgone: dict[Hashable, float] = collections.defaultdict(float)


class Offer(NamedTuple):
    """What a card would make of a search."""

    plan: Plan
    speedup: float  # the CPU's time to as good an answer, over the card's; 0 if that is not known
    seconds: float  # on the card
    times: forecast.Seconds | None = None

    @property
    def saving(self) -> float:
        """Seconds."""
        return (self.speedup - 1) * self.seconds if self.speedup >= _MARGIN else 0.0

    def verdict(self, compile_seconds: float) -> tuple[bool, str]:
        """Whether to take it, and why."""
        if not self.speedup:
            return False, "the time of this search on a card cannot be estimated"
        pace = f"the card should be {self.speedup:.2g} times as fast as the CPU"
        if not self.saving:
            return False, f"{pace}, and must promise {_MARGIN}"
        pays = self.saving > compile_seconds
        balance = (
            f"saves {self.saving:.3g} s, {'and' if pays else 'but'} compiling takes {compile_seconds:.2g} s"
        )
        return pays, f"{pace}. That {balance}"


Propose = Callable[[float], Offer]
"""Makes the best offer for a card of some slowness. See card_timing.py."""


def usable_card(device: Device) -> Card | None:
    """The card of a device, unless it has none, or one that is too old or has failed."""
    try:
        card = cards.card_of(device)
    except CudaError as error:
        selfcheck.warn_once(device, error)
        return None
    return None if card is None or selfcheck.is_distrusted(device) else card


def backend_on(card: Card, problem: Problem, plan: Plan) -> Backend | None:
    """What would run a plan's search on a card, if anything can."""
    if stays_on_jax(problem, plan.name):
        return None
    backend = for_problem(Cuda(card=card), problem)
    return backend if backend.runs_on_card else None


def cpu_speed(threads: int | None) -> Speed:
    """That of so many threads, if each gets a core."""
    threads = machine.thread_count(threads)
    return Speed(measured(threads, _SHORT_LIMIT).core, threads)


def same_search(
    problem: Problem,
    plan: Plan,
    runs: int,
    card: Card,
    speed: Speed,
    sessions: float,
    limit: float = math.inf,
) -> Propose:
    """The offers of a card for a plan that must stay as it is. It ends by its sessions or by the limit."""

    def propose(slowness: float) -> Offer:
        if not forecast.is_known(problem, plan):
            return Offer(plan, 0, 0)
        on_card = forecast.on_card(problem, plan, runs, card, slowness)
        on_cpu = forecast.on_cpu(problem, plan, runs, speed)
        count = min(sessions, max(1, (limit - on_card.start) / on_card.session))
        seconds = on_card.of(count)
        return Offer(plan, on_cpu.of(count) / seconds if seconds else 0, min(seconds, limit), on_card)

    return propose


def accepted(problem: Problem, propose: Propose, card: Card, device: Device, insist: bool) -> Offer | None:
    """The offer that has paid its way, passed the self-check and been timed. A failure warns.

    With `insist`, the card is taken however slow it is.
    """
    offer = weighed(problem, propose, card)
    debt = 0 if selfcheck.has_passed(problem, offer.plan, device) else COMPILE_SECONDS
    # Short searches may come one after another. Once the card would have paid for itself, it is taken.
    kind = device, type(problem), problem.n, offer.plan.method.without_settings()
    if not (insist or offer.verdict(max(0, debt - _forgone[kind]))[0]):
        _forgone[kind] += offer.saving
        return None
    try:
        selfcheck.check(problem, offer.plan, card, device)
        offer = timed(problem, propose, card, device)
        if not (insist or offer.saving):
            return None
        selfcheck.check(problem, offer.plan, card, device)  # the timing may have changed its sizes
    except Exception as error:
        selfcheck.warn_once(device, error)
        return None
    return offer


def weighed(problem: Problem, propose: Propose, card: Card) -> Offer:
    """The offer by what is known of the card so far. Nothing is compiled or run."""
    offer = propose(1.0)
    slowness = card_timing.kept(problem, offer.plan, card)
    return propose(slowness) if slowness else offer


def timed(problem: Problem, propose: Propose, card: Card, device: Device) -> Offer:
    """The offer once the card has been timed, if it can be."""
    offer = propose(1.0)
    if not offer.times or not problem.on_host:
        return offer
    plan = offer.plan
    return propose(card_timing.kept(problem, plan, card) or card_timing.measure(problem, plan, card, device))


def for_own_loop(problem: Problem, plan: Plan, device: Device) -> Plan:
    """The plan for `init`, on the faster device. The user's loop is taken to be long."""
    card = usable_card(device)
    if card is None or (backend := backend_on(card, problem, plan)) is None:
        return plan
    propose = same_search(problem, plan.on(backend), 1, card, cpu_speed(None), sessions=10**9)
    offer = accepted(problem, propose, card, device, insist=not plan.method.backend.runs_on_threads)
    return offer.plan if offer else plan
