"""Cards by name and from a device, and compiling for one that is absent."""

import dataclasses
import types

import jax
import numpy as np
import pytest
from simulator import needs_cards
from simulator.harness import kernel_of

from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.launch import launch
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.errors import InputError, MissingExtraError


def device(kind, capability, cores, shared, vendor="NVIDIA Corporation"):
    """What JAX's device for a GPU reports."""
    return types.SimpleNamespace(
        platform="gpu",
        device_vendor=vendor,
        device_kind=kind,
        compute_capability=capability,
        core_count=cores,
        shared_memory_per_block_optin=shared,
        memory_stats=lambda: None,
    )


@pytest.mark.parametrize(
    "reported", [("T4", "7.5", 40, 65536), ("A100", "8.0", 108, 166912), ("H100", "9.0a", 132, 232448)]
)
def test_a_device_gives_the_named_card(reported):
    assert cards.from_device(device(*reported)) == cards.named(reported[0].lower())


def test_another_device_gives_its_own_limits():
    l4 = device("NVIDIA L4", "8.9", 58, 101376)
    l4.memory_stats = lambda: {"bytes_limit": 2**34}
    card = cards.from_device(l4)
    assert dataclasses.astuple(card)[:7] == ("NVIDIA L4", (8, 9), 58, 1536, 24, 102400, 101376)
    assert card.memory_bytes == 2**34
    assert cards.from_device(device("later", "15.0", 200, 101376)).threads_per_multiprocessor == 1024


def test_what_is_no_card():
    with pytest.raises(CudaError, match="Tesla V100 is too old"):
        cards.from_device(device("Tesla V100", "7.0", 80, 98304))
    with pytest.raises(InputError, match="must be one of 'T4', 'A100', 'H100', not 'K80'"):
        cards.named("K80")
    assert not cards.is_nvidia(device("MI250", "gfx90a", 104, 65536, "Advanced Micro Devices, Inc"))
    assert not cards.is_nvidia(jax.devices("cpu")[0])


def test_the_current_card_is_the_assumed_one_or_the_default_device(monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda backend: [device("T4", "7.5", 40, 65536)])
    with cards.assume("H100"):
        assert cards.current_card() == cards.H100
    assert cards.current_card() == cards.T4


def test_without_the_plugin_the_error_names_the_extra(monkeypatch):
    def refuse(**options):
        raise NotImplementedError

    monkeypatch.setattr(cards.topologies, "get_topology_desc", refuse)
    with pytest.raises(MissingExtraError, match=r"\[cards\]"):
        cards.absent_devices("T4", 7)


@needs_cards
@pytest.mark.parametrize("card", cards.CARDS.values(), ids=cards.CARDS)
def test_a_launch_compiles_for_each_card(card):
    def fill(values):
        kernel = kernel_of("out[t] = in[t];", grid=cards.current_card().multiprocessors)
        return launch(kernel, jax.ShapeDtypeStruct((32,), np.int32), values + 1, aliases={0: 0})

    text = cards.lower_for(card.name, jax.vmap(fill), np.zeros((3, 32), np.int32)).compile().as_text()
    assert text.count('custom_call_target="__gpu$xla.gpu.ptx"') == 1
    assert f"grid_x = {card.multiprocessors}, grid_y = 3" in text
    assert "output_to_operand_aliasing={{}: (0, {})}" in text
