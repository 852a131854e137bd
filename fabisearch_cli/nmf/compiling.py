"""Writes LLVM vector instructions and compiles them in memory, so installing needs no compiler."""

import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import binding, ir

LANES = 16
INDEX = ir.IntType(64)
FLOATS = ir.FloatType().as_pointer()

_compiling = threading.Lock()


@dataclass(frozen=True)
class Processor:
    """What code is compiled for: LLVM's name of a processor, and its features."""

    name: str
    features: str

    @property
    def is_wide(self) -> bool:
        """Whether one register holds 16 lanes."""
        return "+avx512f" in self.features


@cache
def host() -> Processor:
    """Return this machine's processor."""
    try:
        return Processor(binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list the features on every system.
        return Processor(binding.get_host_cpu_name(), "")


class Compiled:
    """The machine code of the function that `emit(builder, arguments)` writes.

    Calling it releases the GIL. Arguments are 64-bit integers, or addresses for its pointers.
    """

    def __init__(
        self,
        kinds: Sequence[ir.Type],
        emit: Callable[[ir.IRBuilder, Sequence[ir.Value]], ir.Value | None],
        processor: Processor,
    ) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(INDEX, kinds), "run")
        function.attributes.add("nounwind")
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(emit(builder, function.args) or INDEX(0))
        with _compiling:
            # The engine owns the code, which lives as long as this object.
            self._engine = _engine(str(function.module), processor)
            self.address: int = self._engine.get_function_address(function.name)
        integers = [ctypes.c_int64] * len(kinds)
        self.call: Callable[..., int] = ctypes.CFUNCTYPE(ctypes.c_int64, *integers)(self.address)


def _engine(source: str, processor: Processor) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        processor.name, processor.features, opt=2, jit=True
    )
    module = binding.parse_assembly(source)
    # The code is already laid out, so these do as well as all passes, in half the time.
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def variable(builder: ir.IRBuilder, kind: ir.Type, count: int | None = None) -> ir.Value:
    """Return the address of a local variable, or of an array of `count`."""
    with builder.goto_block(builder.function.entry_basic_block):
        builder.position_at_start(builder.block)
        return builder.alloca(kind, count)


@contextmanager
def loop(
    builder: ir.IRBuilder, start: ir.Value, stop: ir.Value, step: ir.Value | None = None
) -> Iterator[ir.Value]:
    """Emit `for index in range(start, stop, step)` around what the block emits."""
    counter = variable(builder, INDEX)
    builder.store(start, counter)
    test = builder.append_basic_block()
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.load(counter)
    with builder.if_then(builder.icmp_signed("<", index, stop)):
        yield index
        builder.store(builder.add(index, step or INDEX(1)), counter)
        builder.branch(test)


class Vectors:
    """The few operations that the kernel needs, on float32 vectors of one width."""

    def __init__(self, builder: ir.IRBuilder, width: int = LANES) -> None:
        self.builder = builder
        self.type = ir.VectorType(ir.FloatType(), width)
        self._multiply_add = builder.module.declare_intrinsic(
            f"llvm.fmuladd.v{width}f32", fnty=ir.FunctionType(self.type, [self.type] * 3)
        )

    def constant(self, value: float) -> ir.Value:
        """Return a number in every lane."""
        return self.type([value] * self.type.count)

    def offset(self, pointer: ir.Value, index: ir.Value | int, stride: int = 1) -> ir.Value:
        """Return the address of the float at `index` × `stride`."""
        count = INDEX(index * stride) if isinstance(index, int) else index
        if stride > 1 and not isinstance(index, int):
            count = self.builder.mul(index, INDEX(stride))
        return self.builder.gep(pointer, [count], inbounds=True)

    def load(self, pointer: ir.Value, index: ir.Value | int) -> ir.Value:
        """Read the vector that starts at `index` × LANES."""
        return self.builder.load(self._vector_at(pointer, index), align=4)

    def store(self, value: ir.Value, pointer: ir.Value, index: ir.Value | int) -> None:
        """Write the vector that starts at `index` × LANES."""
        self.builder.store(value, self._vector_at(pointer, index), align=4)

    def spread(self, scalar: ir.Value) -> ir.Value:
        """Return a value in every lane."""
        first = self.builder.insert_element(self.type(ir.Undefined), scalar, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), self.type.count)(None)
        return self.builder.shuffle_vector(first, first, zeros)

    def broadcast(self, pointer: ir.Value, index: int) -> ir.Value:
        """Read the float at `index` into every lane."""
        return self.spread(self.builder.load(self.offset(pointer, index)))

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        """Return a × b + c, rounded once where the processor can."""
        return self.builder.call(self._multiply_add, [a, b, c])

    def larger(self, a: ir.Value, b: ir.Value) -> ir.Value:
        """Return the larger in each lane."""
        return self.builder.select(self.builder.fcmp_ordered("<", a, b), b, a)

    def smaller(self, a: ir.Value, b: ir.Value) -> ir.Value:
        """Return the smaller in each lane."""
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), b, a)

    def _vector_at(self, pointer: ir.Value, index: ir.Value | int) -> ir.Value:
        return self.builder.bitcast(self.offset(pointer, index, LANES), self.type.as_pointer())
