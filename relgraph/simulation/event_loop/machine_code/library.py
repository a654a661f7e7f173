"""The event loop as machine code for this processor: compiled on first use, and then loaded from disk."""

import ctypes
import functools
import hashlib
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import llvmlite
import numpy.typing as npt
from llvmlite import binding

from relgraph._support.progress import announced
from relgraph.assembly import runtime
from relgraph.simulation import event_loop
from relgraph.simulation.event_loop import loop, records, timers
from relgraph.simulation.event_loop.machine_code import cache

_ENTRY = "relgraph_run_rows"
# Nearly every event calls these, so their code is put where they are called.
_INLINED = {
    *("fire", "move", "settle", "mark", "set_works", "_stop", "_refresh", "dispatch", "request_crew"),
    *("release_crew", "_urgency", "_enqueue", "_dequeue", "draw", "_set_key", "schedule", "outcome"),
    *(
        "_plan_stay",
        "_event",
        "_note_output",
        "is_uneventful",
        *("_accrues", "jump", "_start_timer", "first_due", "edge_taken"),
        *("advance", "_accrue", "record_event", "_note_spell"),
        "speed_of",
        "_own_mode",
        "_row_of_risks",
        "_row_start",
        "_bin_start",
        "_add",
        *timers.PROVIDED,
    ),
}
_LOADING = threading.Lock()


def compiled_loop() -> Callable[[Mapping[str, npt.NDArray[Any]]], None]:
    """What carries out the task in some arrays. It releases Python's lock meanwhile."""
    with _LOADING:
        entry = _loaded()[0]

    def run(arrays: Mapping[str, npt.NDArray[Any]]) -> None:
        addresses = [arrays[name].ctypes.data if name in arrays else 0 for name in records.FIELDS]
        entry((ctypes.c_void_p * len(addresses))(*addresses))

    return run


@functools.cache
def _loaded() -> tuple[Callable[[object], None], binding.ExecutionEngine]:
    """The entry, and the engine that holds its code."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(processor, features, opt=2, codemodel="jitdefault", jit=True)
    name = f"event_loop-{_fingerprint(target.triple, processor, features)}.o"
    if (code := cache.read(name)) is None:
        with announced("Compiling the simulator, once for this machine..."):
            cache.write(name, code := _compiled(machine))
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(_ENTRY)), engine


def _fingerprint(*target: str) -> str:
    """It changes with anything that the code depends on."""
    digest = hashlib.sha256(repr((target, llvmlite.__version__, sys.platform)).encode())
    for package in (runtime, event_loop):
        for source in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _compiled(machine: binding.TargetMachine) -> bytes:
    from relgraph.simulation.event_loop.machine_code.translation import Program

    methods = {name: getattr(timers, name) for name in timers.PROVIDED}
    program = Program(records.FIELDS, records.SINGLE, records.ROW_TYPES, methods, _INLINED)
    program.add_entry(_ENTRY, vars(loop)["run_rows"])
    module = binding.parse_assembly(str(program.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    # The loops are short, so these would only make more code.
    options.loop_unrolling = options.loop_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
