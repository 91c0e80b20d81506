"""Compiling programs for this CPU, and keeping the result on disk.

An entry is an object file behind its own checksum. It is written under a temporary name and renamed, so
any number of processes may share the cache; one that cannot be read or written only costs time.
"""

import hashlib
import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding as llvm

from hpcdsge.files import cache_folder
from hpcdsge.kernels.emitter import ENTRY, emit
from hpcdsge.kernels.program import Program

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_lock = threading.Lock()
_loaded: dict[str, tuple[llvm.ExecutionEngine, int]] = {}  # an engine owns the memory of its code


def address_of(program: Program) -> int:
    """Where the program's machine code starts. It stays there as long as the process lives."""
    with _lock:
        key = hashlib.sha256((_toolchain() + program.fingerprint).encode()).hexdigest()[:40]
        if key not in _loaded:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
            engine.add_object_file(
                llvm.ObjectFileRef.from_data(_object_code(program, cache_folder() / "kernels" / key))
            )
            engine.finalize_object()
            _loaded[key] = engine, engine.get_function_address(ENTRY)
        return _loaded[key][1]


def _object_code(program: Program, entry: Path) -> bytes:
    with suppress(OSError):
        stored = entry.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    code: bytes = _target_machine().emit_object(_module(program))
    with suppress(OSError):
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, entry)
    return code


def _module(program: Program) -> llvm.ModuleRef:
    module = emit(program)
    module.triple = llvm.get_process_triple()
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    return parsed


@cache
def _cpu() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> llvm.TargetMachine:
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic"
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


@cache
def _toolchain() -> str:
    """Everything besides the program that decides its machine code. Clusters mix CPUs under one home."""
    stems = "emitter", "instructions", "lanes", "machine_code", "piece_emitter", "pieces", "vector_maths"
    digest = hashlib.sha256(b"".join(Path(__file__).with_stem(stem).read_bytes() for stem in stems))
    return repr((llvmlite.__version__, llvm.get_process_triple(), _cpu(), digest.hexdigest()))
