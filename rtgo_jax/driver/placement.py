"""Move the runs that should gain by it to a GPU, and size a timed search for the card."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math

import jax

from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.speed import REFERENCE, Speed
from rtgo_jax.driver.card_sizing import CardSizing
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.run import Run
from rtgo_jax.table import forecast, placement
from rtgo_jax.table.placement import Offer, Propose
from rtgo_jax.table.plan import Plan

_LEEWAY = 2  # a card is slow once it takes longer than the CPU, and this many times its forecast


def place(runs: list[Run], options: Options, runs_in_call: int | None = None) -> None:
    """Finish the plan of each run. Those that could share a launch are weighed together."""
    if options.backend not in ("auto", "cuda") or not cards.is_card(options.local_device):
        return
    families = collections.defaultdict(list)
    for run in runs:
        tensors, method = run.problem.tensors, run.plan.method
        # A plan for a card follows the exact sizes, and its beams' widths are compiled in.
        sizes = (
            tuple(leaf.shape for leaf in jax.tree.leaves(tensors)) if _may_be_sized(run, options) else None
        )
        families[tensors.family(False), sizes, method.without_settings(), run.plan.seats].append(run)
    for family in families.values():
        _place_family(family, options, len(family) / (runs_in_call or len(runs)))


def _place_family(runs: list[Run], options: Options, share: float) -> None:
    """`share` is the family's, of the time limit."""
    problem, plan, device = runs[0].problem, runs[0].plan, options.local_device
    is_asked_for, is_sized = options.backend == "cuda", _may_be_sized(runs[0], options)
    card = cards.card_of(device) if is_asked_for else placement.usable_card(device)
    backend = placement.backend_on(card, problem, plan) if card else None
    if card is None or backend is None or (is_asked_for and not is_sized):
        return
    propose = proposals(runs, options, card, backend, share)
    insist = is_asked_for or options.chose_devices or not plan.method.backend.runs_on_threads
    if _has_several_hosts(options):
        offer: Offer | None = propose(1.0)  # all hosts must agree, so none may go by its own card
    elif is_asked_for:
        offer = placement.timed(problem, propose, card, device)
    elif (offer := placement.accepted(problem, propose, card, device, insist)) is not None:
        offer = offer._replace(plan=_on_trial(offer, runs, options, insist))
    if offer is None:
        return
    planner = dataclasses.replace(options.planner, agents=offer.plan.agents)
    plans = {id(problem): offer.plan}
    for run in runs:
        if is_sized and id(run.problem) not in plans:
            plans[id(run.problem)] = planner.plan(run.problem, backend, offer.plan.effort)
    for run in runs:
        own = plans[id(run.problem)] if is_sized else run.plan.on(backend)
        run.plan = own._replace(allowed=offer.plan.allowed)
        run.initial = None if run.initial is None else run.initial[: own.agents]


def proposals(runs: list[Run], options: Options, card: Card, backend: Backend, share: float = 1.0) -> Propose:
    """A card's offers for runs that share their launches."""
    first, seconds = runs[0], share * options.budget.limit
    cards_together = dataclasses.replace(card, multiprocessors=card.multiprocessors * len(options.devices))
    if _may_be_sized(first, options):
        sizing = CardSizing(
            first.problem, options.planner, backend, cards_together, len(runs), seconds, _cpu_speed(options)
        )
        return functools.cache(sizing.offer)
    done = len(first.past.history) if first.past else 0
    sessions = min(first.session_limit, first.evaluation_limit) - done
    plan = first.plan.on(backend)
    return placement.same_search(
        first.problem, plan, len(runs), cards_together, _cpu_speed(options), sessions, seconds
    )


def _may_be_sized(run: Run, options: Options) -> bool:
    """Only a run that ends by the clock may be sized for the card. Any other must repeat from its seed."""
    has_count = options.sessions is not None or options.planner.evaluations is not None
    is_timed = options.budget.is_timed and not has_count and options.effort is None
    # A checkpoint has fixed the group's size, and a warm start may have been cut down to it.
    is_open = run.past is None and (run.initial is None or len(run.initial) < run.plan.agents)
    return is_timed and is_open and run.plan.name == "auto" and run.plan.method.served


def _on_trial(offer: Offer, runs: list[Run], options: Options, insist: bool) -> Plan:
    """The offer's plan, with the times beyond which its runs go back to the CPU."""
    if insist or offer.times is None:
        return offer.plan._replace(allowed=(math.inf, math.inf))
    on_cpu = forecast.on_cpu(runs[0].problem, offer.plan, len(runs), _cpu_speed(options))
    start, session = (
        max(own, _LEEWAY * card) / len(runs) for own, card in zip(on_cpu, offer.times, strict=True)
    )
    return offer.plan._replace(allowed=(start, session))


def _cpu_speed(options: Options) -> Speed:
    if _has_several_hosts(options):
        return REFERENCE
    return options.speed if options.budget.is_timed else placement.cpu_speed(options.threads)


def _has_several_hosts(options: Options) -> bool:
    return len({device.process_index for device in options.devices}) > 1
