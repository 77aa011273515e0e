"""The solver in the user's process: SIGTERM, other people's handlers, the exit and forks."""

import signal
import subprocess
import sys
import textwrap

import pytest
import support

import rtgo_jax as rtgo

START = """
import faulthandler, functools, multiprocessing, os, signal, sys, threading, time
import jax, support, rtgo_jax as rtgo
solve = functools.partial(rtgo.solve, support.qap(12, symmetric=2), "paper")
def terminate(_):
    signal.raise_signal(signal.SIGTERM)
"""


@pytest.fixture
def script(tmp_path):
    """Run a file, as workers that are spawned need one. Gives the exit status and the words printed."""

    def run(body, functions=""):
        path = tmp_path / "script.py"
        main = textwrap.indent(textwrap.dedent(body), "    ")
        path.write_text(f"{START}{textwrap.dedent(functions)}\nif __name__ == '__main__':{main}")
        child = support.python(
            "import os, sys; os.execv(sys.executable, [sys.executable, *sys.argv[1:]])", path, tmp_path
        )
        try:
            output, errors = child.communicate(timeout=240)
        except subprocess.TimeoutExpired:
            child.kill()
            pytest.fail(f"the script hangs: {child.communicate()}")
        print(errors, file=sys.stderr)
        return child.returncode, output.split()

    return run


def test_a_script_keeps_its_result_and_ends_at_its_next_solve(script, tmp_path):
    body = """
        log = open(sys.argv[1] + "/log", "w")
        for seed in range(3):
            print(solve(sessions=10**9, callback=terminate).stop_reason, file=log)
    """
    assert script(body) == (143, [])
    assert (tmp_path / "log").read_text() == "terminated\n"


def test_a_loop_that_catches_everything_ends_too(script):
    body = """
        for seed in range(9):
            try:
                print(solve(sessions=10**9, callback=terminate).stop_reason)
            except BaseException:
                print("caught")
    """
    assert script(body) == (-signal.SIGTERM, ["terminated", "caught"])


def test_with_a_handler_of_the_users_the_process_goes_on():
    calls = []
    previous = signal.signal(signal.SIGTERM, lambda *_: calls.append(1))
    try:
        problem = support.qap(12, symmetric=2)
        options = {"sessions": 10**9, "callback": lambda _: signal.raise_signal(signal.SIGTERM)}
        reasons = [rtgo.solve(problem, "paper", **options).stop_reason for _ in range(2)]
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (reasons, calls) == (["terminated"] * 2, [1, 1])


def test_a_pool_can_be_terminated_and_a_worker_saves_its_checkpoint_first(script, tmp_path):
    functions = """
        def work(folder, saves):
            def begun(_):
                open(f"{folder}/begun{saves}", "w").close()
            checkpoint = {"checkpoint": f"{folder}/run", "checkpoint_every": 10**6} if saves else {}
            solve(sessions=10**9, callback=begun, **checkpoint)
    """
    body = """
        pool = multiprocessing.get_context("spawn").Pool(2)
        for saves in (0, 1):
            pool.apply_async(work, (sys.argv[1], saves))
        while not all(os.path.exists(f"{sys.argv[1]}/begun{saves}") for saves in (0, 1)):
            time.sleep(0.05)
        workers = multiprocessing.active_children()
        pool.terminate()
        pool.join()
        print(*(worker.exitcode for worker in workers))
    """
    assert script(body, functions) == (0, ["-15", "-15"])
    with pytest.raises(ValueError, match="has already run"):
        rtgo.solve(support.qap(12, symmetric=2), "paper", sessions=0, checkpoint=tmp_path / "run")


def test_the_handler_of_jax_distributed_is_called_and_stays(script):
    body = """
        import socket
        from jax.experimental import multihost_utils
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, 1, 0, **options)
        print(solve(sessions=10**9, callback=terminate).stop_reason)
        step = 0
        while not multihost_utils.reached_preemption_sync_point(step):
            step += 1
            time.sleep(0.05)
        print("preempted", solve(sessions=1).stop_reason)
        terminate(None)
        print("alive")
    """
    assert script(body) == (0, ["terminated", "preempted", "sessions", "alive"])


@pytest.mark.parametrize(
    "work",
    [
        "solve(sessions=10**9, callback=lambda _: begun.set())",
        "solve(sessions=10**9, backend='jax', callback=lambda _: begun.set())",
        "solve(sessions=10**9, callback=lambda _: (begun.set(), time.sleep(10**6)))",
        "solve(sessions=1); begun.set(); solve(agents=7, backend='jax')",
    ],
    ids=["kernels", "jax", "callback", "compiling"],
)
def test_python_can_exit_while_a_daemon_thread_solves(script, work):
    body = f"""
        begun = threading.Event()
        def forever():
            while True:
                {work}
        threading.Thread(target=forever, daemon=True).start()
        begun.wait()
        time.sleep(0.2)
        sys.exit(7)
    """
    assert script(body) == (7, [])


def test_the_exit_waits_for_a_background_thread_that_frees_arrays():
    """An array's destructor lets go of the GIL, and aborts the process if Python has ended meanwhile."""
    code = """
import sys, threading, time, jax, numpy as np
from rtgo_jax.core import process
from rtgo_jax.core.jax_settings import public_call
arrays = [jax.device_put(np.int32(k)) for k in range(2000)]
def free():
    while not process.is_leaving():
        time.sleep(0.001)
    with public_call():
        arrays.clear()
    time.sleep(0.5)
    print("freed")
caller = threading.Thread(target=process.in_background, args=(free,), daemon=True)
caller.start()
caller.join()
"""
    assert support.finish(support.python(code)) == "freed\n"


def test_a_fork_works_before_a_solve_and_says_why_not_after_one(script):
    functions = """
        def work():
            return solve(sessions=1).sessions
    """
    body = """
        for _ in range(2):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                try:
                    print(pool.apply(work))
                except RuntimeError as error:
                    print("spawn" in str(error))
            work()
    """
    assert script(body, functions) == (0, ["1", "True"])
