"""Several devices and several processes give the bits of one device."""

import json
import socket

import support

import rtgo_jax as rtgo

RUNS = """
import json, support, rtgo_jax as rtgo

def runs(more=True, **where):
    shop, qap, goals = support.flowshop(20, 10), support.qap(12, symmetric=2), [None, 10**9]
    results = [
        rtgo.solve(shop, "paper", agents=11, sessions=5, **where),
        *rtgo.solve_many([qap, support.qap(9)], runs=3, sessions=4, effort=0.02, target=goals, **where),
        *rtgo.solve_many(rtgo.FlowShop.batch([shop.times + k for k in range(9)]), 1, "paper", 11, 2, **where),
    ]
    if more:
        results.append(rtgo.solve(qap, "paper", agents=3, sessions=3, backend="jax", **where))
        results.append(rtgo.solve(shop, sessions=3, effort=0.05, **where))
    return json.dumps([support.bits(result) for result in results])
"""


def on_one_device(more=True):
    namespace = {}
    exec(RUNS, namespace)
    return namespace["runs"](more)


def test_four_devices():
    """Neither 11 or 3 agents nor 6 runs divide evenly."""
    child = support.python(RUNS + "print(runs(devices=4))", JAX_NUM_CPU_DEVICES="4")
    assert on_one_device() == support.finish(child).strip()


HOST = """
import sys, jax
rank = int(sys.argv[2])
jax.distributed.initialize(
    sys.argv[1], 2, rank, coordinator_bind_address=sys.argv[1], cluster_detection_method="deactivate"
)
{runs}
found = runs(more=False, devices="all")
shop = support.flowshop(20, 10)
stopped = rtgo.solve(shop, "paper", agents=11, time_limit=100, devices="all", callback=lambda _: rank == 1)
try:
    rtgo.solve(shop, "paper", agents=11, seed=rank, devices="all")
except rtgo.InputError as error:
    print(json.dumps([found, stopped.stop_reason, support.bits(stopped), str(error)]))
"""


def test_two_processes_on_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    children = [support.python(HOST.format(runs=RUNS), address, rank) for rank in range(2)]
    try:
        outputs = [json.loads(support.finish(child).splitlines()[-1]) for child in children]
    finally:
        for child in children:
            child.kill()
    first_session = rtgo.solve(support.flowshop(20, 10), "paper", agents=11, sessions=1)
    for found, reason, stopped, refusal in outputs:
        assert found == on_one_device(more=False)
        assert (reason, tuple(stopped)) == ("callback", support.bits(first_session))
        assert "same problems" in refusal
