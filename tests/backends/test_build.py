"""What the build chooses, and what it takes for granted."""

import logging
import platform
import shutil
import subprocess
from pathlib import Path

import jax
import pytest
import support

from rtgo_jax.backends import native

ROOT = Path(__file__).resolve().parents[2]
# Our name for each of XLA's structures, with the fields that the kernels touch: ours, or ours=theirs.
STRUCTURES = [
    ("Extension", "AnyExtension", "type"),
    ("Version", "Api_Version", "struct_size major_version minor_version"),
    ("Metadata", "Metadata", "api_version traits state_type_id"),
    ("MetadataExtension", "Metadata_Extension", "metadata"),
    ("ErrorReport", "Error_Create_Args", "struct_size message errc"),
    ("Api", "Api", "api_version create_error=XLA_FFI_Error_Create"),
    ("Buffer", "Buffer", "data rank dims"),
    ("Buffers", "Args", "items=args"),
    ("Buffers", "Rets", "items=rets"),
    ("CallFrame", "CallFrame", "extension_start api args rets"),
]


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no compiler")
def test_our_copy_of_xlas_interface_agrees_with_jaxlibs():
    facts = [
        "kMajorVersion == XLA_FFI_API_MAJOR",
        "kMetadataExtension == XLA_FFI_Extension_Metadata",
        "kInternalError == XLA_FFI_Error_Code_INTERNAL",
    ]
    for ours, theirs, fields in STRUCTURES:
        for names in (field.split("=") for field in fields.split()):
            facts.append(f"offsetof({ours}, {names[0]}) == offsetof(XLA_FFI_{theirs}, {names[-1]})")
            facts.append(f"sizeof({ours}::{names[0]}) == sizeof(XLA_FFI_{theirs}::{names[-1]})")
    code = '#include "common/xla.h"\n#include "xla/ffi/api/c_api.h"\nusing namespace rtgo::xla;\n'
    code += "using XLA_FFI_AnyExtension = decltype(XLA_FFI_Metadata_Extension::extension_base);\n"  # any name
    code += "".join(f"static_assert({fact});\n" for fact in facts)
    folders = f"-I{ROOT / 'kernels'}", "-isystem", jax.ffi.include_dir()
    subprocess.run(
        ["c++", "-std=c++17", "-fsyntax-only", *folders, "-xc++", "-"], input=code.encode(), check=True
    )


@support.needs_native
@pytest.mark.skipif(
    not shutil.which("cmake") or platform.machine() != "x86_64", reason="needs CMake and x86-64"
)
@pytest.mark.parametrize("for_all", ["OFF", "ON"])
def test_a_build_has_this_processors_library_and_the_portable_one_or_all(for_all, tmp_path):
    command = ["cmake", "-S", ROOT, "-B", tmp_path, f"-DRTGO_ALL_PROCESSORS={for_all}"]
    subprocess.run(command, check=True)
    best = native.INSTRUCTION_SETS[native.library("portable").rtgo_processor_level()]
    built = {
        name
        for name in native.INSTRUCTION_SETS
        if f"lib{name}.so" in (tmp_path / "cmake_install.cmake").read_text()
    }
    assert built == (set(native.INSTRUCTION_SETS) if for_all == "ON" else {"portable", best})


@pytest.mark.skipif(len(support.INSTRUCTION_SETS) < 2, reason="only the portable kernels run here")
def test_a_processor_whose_library_was_not_built_is_told_so(monkeypatch, caplog):
    found = native.kernels()
    monkeypatch.setattr(
        native, "kernels", lambda: found._replace(paths={"portable": found.paths["portable"]})
    )
    monkeypatch.setattr(native, "_registered", {})
    with caplog.at_level(logging.WARNING):
        native.library(native.instruction_set())
    assert "RTGO_ALL_PROCESSORS=ON" in caplog.text
