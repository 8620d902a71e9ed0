"""One LLVM function under construction: its arguments, variables, memory and control flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np

from jumpfit._kernel.ir.values import BITS, F64, I32, I64, Operand, Type, Value

ENTRY_POINT, WORKSPACE = "kernel", "workspace"
_RARE_CALL = 2000
"""About the instructions in one, which does not tally its own."""


@dataclass(frozen=True)
class Argument:
    name: str
    kind: str
    is_array: bool


class Variable:
    """A value that can change. LLVM keeps it in registers."""

    def __init__(self, code: Code, initial: Value) -> None:
        self._code, self._type = code, initial.type
        self._slot = self._code.reserve(str(initial.type))
        self.value = initial

    @property
    def value(self) -> Value:
        return self._code.emit(self._type, f"load {self._type}, ptr {self._slot}", cost=0)

    @value.setter
    def value(self, new: Operand) -> None:
        converted = self._code.value(new, self._type.kind, self._type.lanes)
        self._code.write(f"store {converted}, ptr {self._slot}")


@dataclass(frozen=True)
class Array:
    """A pointer to numbers. Indexing gives scalars; `load` and `store` move whole vectors."""

    code: Code
    kind: str
    ref: str
    start: int = 0
    """A constant offset. Unlike one that code has added, it holds in every block."""

    def __add__(self, offset: Operand) -> Array:
        index = self.code.value(offset, I64) + self.start
        address = f"getelementptr {self.kind}, ptr {self.ref}, {index}"
        return Array(self.code, self.kind, self.code.emit(index.type, address, cost=0).ref)

    def __getitem__(self, index: Operand) -> Value:
        return self.load(index, lanes=1)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        self.store(index, value, lanes=1)

    def load(self, index: Operand, lanes: int | None = None) -> Value:
        type = Type(self.kind, lanes or self.code.lanes)
        return self.code.emit(type, f"load {type}, {self._at(index)}")

    def store(self, index: Operand, value: Operand, lanes: int | None = None) -> None:
        converted = self.code.value(value, self.kind, lanes or self.code.lanes)
        self.code.write(f"store {converted}, {self._at(index)}")

    def gather(self, indices: Value) -> Value:
        """Each lane's own number."""
        found = self.code.vector(0, self.kind)
        for lane in range(indices.type.lanes):
            found = found.with_lane(self.code.value(lane, I32), self[indices.lane(lane)])
        return found

    def poll(self) -> Value:
        """The first number, which another thread may change."""
        return self.code.emit(Type(self.kind), f"load volatile {self.kind}, {self._at(0)}")

    def _at(self, index: Operand) -> str:
        return f"ptr {(self + index).ref}, align {BITS[self.kind] // 8}"


class Code:
    """Writes a function that returns a status, 0 unless it leaves early.

    The function tallies the instructions that it runs in `work`: a cost that, unlike the clock,
    is the same on every run, so that choices made by it can be repeated from a seed.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.arguments: list[Argument] = []
        self._declarations: dict[str, str] = {}
        """Of the other functions that it calls, by name."""
        self._slots: list[str] = []
        self._tables: dict[tuple[str, bytes], str] = {}
        self.workspace_size = 0
        self._lines: list[str] = []
        self._ids = count()
        self.block, self._block_cost = "entry", 0.0
        self.work = self.variable(0, I64)

    def scalar(self, name: str, kind: str = I64) -> Value:
        """A new scalar argument."""
        self.arguments.append(Argument(name, kind, is_array=False))
        return Value(self, Type(kind), f"%{name}")

    def array(self, name: str, kind: str = F64) -> Array:
        """A new array argument."""
        self.arguments.append(Argument(name, kind, is_array=True))
        return Array(self, kind, f"%{name}")

    def table(self, numbers: Sequence[float], kind: str = I32) -> Array:
        """Constants to index at run time."""
        content = np.array(numbers, np.int32 if kind == I32 else np.float64).tobytes()
        if (kind, content) not in self._tables:
            name = self._tables[kind, content] = f"table{len(self._tables)}"
            text = "".join(f"\\{byte:02x}" for byte in content)
            declared = f'private constant [{len(content)} x i8] c"{text}", align 8'
            self._declarations[name] = f"@{name} = {declared}"
        return Array(self, kind, f"@{self._tables[kind, content]}")

    def workspace(self, size: int) -> Array:
        """Room for so many doubles, which are 0 at each call. It begins on a cache line."""
        if not self.workspace_size:
            self.array(WORKSPACE)
        start, self.workspace_size = self.workspace_size, self.workspace_size + size // 8 * 8 + 8
        return Array(self, F64, f"%{WORKSPACE}", start)

    def constant(self, number: float, type: Type) -> Value:
        return Value(self, type, type.literal(number), number)

    def value(self, operand: Operand, kind: str = F64, lanes: int = 1) -> Value:
        if isinstance(operand, Value):
            return operand.to(kind, max(lanes, operand.type.lanes))
        return self.constant(operand, Type(kind, lanes))

    def vector(self, operand: Operand, kind: str = F64) -> Value:
        return self.value(operand, kind, self.lanes)

    def variable(self, initial: Operand, kind: str = F64) -> Variable:
        """A variable of the initial value's type, or a scalar of `kind` for a Python number."""
        return Variable(self, initial if isinstance(initial, Value) else self.value(initial, kind))

    @property
    def lane_index(self) -> Value:
        indices = ", ".join(f"i64 {lane}" for lane in range(self.lanes))
        return Value(self, Type(I64, self.lanes), f"<{indices}>")

    def reserve(self, type: str) -> str:
        slot = f"%s{next(self._ids)}"
        self._slots.append(f"{slot} = alloca {type}")
        return slot

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, type: Type, instruction: str, cost: float = 1) -> Value:
        ref = f"%v{next(self._ids)}"
        self.write(f"{ref} = {instruction}")
        self._block_cost += cost * (0.5 if type.lanes == 1 else max(1, BITS[type.kind] // 32))
        return Value(self, type, ref)

    def call(
        self, name: str, result: Type, *values: Value, flags: str = "", cost: float = 1
    ) -> Value:
        types = ", ".join(str(value.type) for value in values)
        self._declarations[name] = f"declare {result} @{name}({types})"
        return self.emit(
            result, f"call {flags} {result} @{name}({', '.join(map(str, values))})", cost
        )

    def call_rarely(self, write: Callable[..., Value], *values: Operand) -> Value:
        """Calls a function of scalar doubles, which is compiled once however many places call it.

        `write` takes that function's `Code` and its arguments, and gives its result.
        """

        def body(inner: Code) -> Value:
            return write(inner, *(inner.scalar(f"x{k}", F64) for k in range(len(values))))

        name = f"{write.__module__}.{write.__qualname__}"
        self._declare(name, 1, "cold noinline", body)
        arguments = ", ".join(str(self.value(value)) for value in values)
        return self.emit(Type(F64), f"call double @{name}({arguments})", _RARE_CALL)

    def call_on_vectors(
        self, name: str, write: Callable[..., Sequence[Value]], *values: Value
    ) -> list[Value]:
        """Calls a function of vectors, which is compiled once however many places call it.

        `write` takes that function's `Code` and its arguments, and gives their new values.
        """
        vectors = [self.vector(value, value.type.kind) for value in values]

        def body(inner: Code) -> Value:
            slots = [inner.array(f"x{k}", vector.type.kind) for k, vector in enumerate(vectors)]
            results = write(inner, *(slot.load(0) for slot in slots))
            for slot, result in zip(slots, results, strict=True):
                slot.store(0, result)
            return inner.work.value

        self._declare(name, self.lanes, "noinline", body)
        slots = [Array(self, v.type.kind, self.reserve(str(v.type))) for v in vectors]
        for slot, vector in zip(slots, vectors, strict=True):
            slot.store(0, vector)
        arguments = ", ".join(f"ptr {slot.ref}" for slot in slots)
        self.work.value += self.emit(Type(I64), f"call i64 @{name}({arguments})")
        return [slot.load(0) for slot in slots]

    def _declare(
        self, name: str, lanes: int, attributes: str, body: Callable[[Code], Value]
    ) -> None:
        if name not in self._declarations:
            inner = Code(lanes)
            inner._declarations, inner._tables = self._declarations, self._tables
            result = body(inner)
            head = f"internal {result.type} @{name}"
            self._declarations[name] = inner._define(head, attributes, result)

    def _label(self) -> str:
        return f"b{next(self._ids)}"

    def _end_block(self, terminator: str, next_label: str) -> None:
        self.work.value += round(self._block_cost)
        self.block, self._block_cost = next_label, 0.0
        self._lines += [terminator, f"{next_label}:"]

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Runs the body if a scalar condition holds."""
        body, after = self._label(), self._label()
        self._end_block(f"br {condition}, label %{body}, label %{after}", body)
        yield
        self._end_block(f"br label %{after}", after)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """Repeats the body, which is given a function that ends the loop if a condition fails."""
        top, after = self._label(), self._label()

        def continue_if(condition: Value) -> None:
            rest = self._label()
            self._end_block(f"br {condition}, label %{rest}, label %{after}", rest)

        self._end_block(f"br label %{top}", top)
        yield continue_if
        self._end_block(f"br label %{top}", after)

    def range(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        """A counted loop at run time: the body of the Python `for` is written once."""
        counter = Variable(self, self.value(start, I64))
        with self.loop() as continue_if:
            index = counter.value
            continue_if(index < stop if step > 0 else index > stop)
            yield index
            counter.value = index + step

    def leave(self, status: int) -> None:
        self._end_block(f"ret {self.value(status, I32)}", self._label())

    def render(self, attributes: str = "") -> str:
        own = self._define(f"i32 @{ENTRY_POINT}", attributes, self.value(0, I32))
        return "\n".join([*self._declarations.values(), own])

    def _define(self, head: str, attributes: str, result: Value) -> str:
        arguments = ", ".join(
            f"{'ptr' if argument.is_array else argument.kind} %{argument.name}"
            for argument in self.arguments
        )
        # The machine code must not call into a C library, which may not be there.
        head = f'define {head}({arguments}) nounwind "no-builtins" {attributes} {{'
        return "\n".join([head, *self._slots, *self._lines, f"ret {result}", "}"])
