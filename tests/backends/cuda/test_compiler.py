"""Sources become PTX that old drivers take, and the cache is never wrong and never in the way."""

import sys

import pytest
from simulator import needs_simulator

from rtgo_jax.backends.cuda import compiler, inspection, nvrtc, wheels
from rtgo_jax.backends.cuda.configuration import Configuration
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.errors import MissingExtraError

pytestmark = needs_simulator

SOURCE = """#include <cstdint>
#include "common/outer.h"
extern "C" __global__ void fill(T* out) {
  out[0] = answer() + SIZE;
}"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Kernels of the test's own, and empty caches."""
    for name, text in {
        "toy/fill.cu": SOURCE,
        "common/outer.h": '#include "inner.h"\n#ifndef __CUDACC__\n#include "absent.h"\n#endif',
        "common/inner.h": "inline int answer() { return 4200; }",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(compiler, "kernels_folder", lambda: tmp_path)
    monkeypatch.setattr(compiler, "_compiled", {})
    monkeypatch.setenv("RTGO_CACHE", str(tmp_path / "cache"))
    return tmp_path


@pytest.fixture
def compilations(monkeypatch):
    calls = []
    to_ptx = nvrtc.to_ptx
    monkeypatch.setattr(nvrtc, "to_ptx", lambda *arguments: calls.append(arguments) or to_ptx(*arguments))
    return calls


def fill(size=1, kind="int16_t"):
    return compiler.compile_source("toy/fill.cu", {"SIZE": size, "T": kind})


def as_a_new_process():
    compiler._compiled.clear()


def test_defines_and_headers(folder):
    assert all(word in fill() for word in ("4201", "st.global.u16", ".target sm_75", "// at fill.cu:4"))
    assert all(word in fill(7, "int64_t") for word in ("4207", "st.global.u64"))
    assert str(folder) not in fill()


def test_one_compilation_serves_this_process_and_the_next(folder, compilations):
    code = fill()
    (stored,) = (folder / "cache" / "ptx").iterdir()
    as_a_new_process()
    assert fill() == code
    stored.unlink()
    assert fill() == code
    assert len(compilations) == 1


def test_a_change_of_an_inner_header_or_of_nvrtc_compiles_again(folder, compilations, monkeypatch):
    fill()
    (folder / "common/inner.h").write_text("inline int answer() { return 7700; }")
    assert "7701" in fill()
    monkeypatch.setattr(nvrtc, "version", lambda: (99, 0))
    fill()
    assert len(compilations) == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-40],
        lambda data: data.replace(b"4201", b"4202"),
        lambda _: b"\xff",
    ],
)
def test_a_damaged_cache_is_repaired(folder, compilations, damage):
    code = fill()
    (stored,) = (folder / "cache" / "ptx").iterdir()
    stored.write_bytes(damage(stored.read_bytes()))
    for _ in range(2):
        as_a_new_process()
        assert fill() == code
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written(folder):
    (folder / "cache").write_text("a file where the folder should be")
    assert "4201" in fill()


def test_errors_carry_the_log_and_the_sources_own_line(folder):
    with pytest.raises(CudaError, match=r'fill.cu\(4\): error: identifier "SIZE" is undefined'):
        compiler.compile_source("toy/fill.cu", {"T": "int"})
    with pytest.raises(CudaError, match=r"cannot be read.*none\.cu"):
        compiler.compile_source("toy/none.cu", {})


@pytest.mark.parametrize(
    ("statement", "version"),
    [
        ("out->x = __shfl_xor_sync(~0u, __dp4a(in->x, in->y, 0), 1);", "6.3"),
        ("out->x = in->x + in->z + in->w;", "6.3"),  # NVRTC widens this load, with a hint from PTX 8.3
        ('asm("ld.global.L2::128B.u32 %0, [%1];" : "=r"(out->x) : "l"(in));', "7.4"),
        ('asm("bmsk.wrap.b32 %0, %1, 3;" : "=r"(out->x) : "r"(in->x));', "7.6"),
    ],
)
def test_the_version_is_the_lowest_that_ptxas_takes(folder, statement, version):
    (folder / "one.cu").write_text(f'extern "C" __global__ void one(int4* in, int4* out) {{ {statement} }}')
    code = compiler.compile_source("one.cu", {})

    def assemble(text):
        return inspection.resources(Configuration("one", text, (1, 1, 1), (32, 1, 1), 0, (1,)), "T4")

    assert code.startswith(f".version {version}\n")
    assert assemble(code).registers > 0
    with pytest.raises(CudaError, match="version"):
        assemble(code.replace(version, f"{float(version) - 0.1:.1f}", 1))


def test_the_package_has_its_sources():
    assert (compiler.kernels_folder() / "common" / "device.cuh").is_file()


def test_a_missing_wheel_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nvidia", None)
    with pytest.raises(MissingExtraError, match=r"nvidia-cuda-nvrtc-cu12.*\[cuda\]"):
        wheels.nvrtc_path()
