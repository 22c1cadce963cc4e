"""What a function's bytecode does and which names it reads, apart from how it is laid out."""

import dis
import hashlib
import inspect
import re
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

# These depend on the line breaks, or on what else was compiled along with the function.
_FILLERS = {"NOP", "EXTENDED_ARG", "RESUME", "PRECALL", "PUSH_NULL"}
_SPELLINGS = re.compile(r"_FORWARD|_BACKWARD|_NO_INTERRUPT")
_KIND_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR
_NAMED = {*dis.hasname, *dis.haslocal, *dis.hasfree}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_WAYS_TO_ANY_GLOBAL = {"__globals__", "f_globals", "import_module"}


class Step(NamedTuple):
    """An instruction. `argument` is the name or constant itself, or the offset of a jump's end."""

    operation: str
    argument: Any
    offset: int
    is_jump: bool = False


class Reads(NamedTuple):
    """What a function and the functions inside it take from outside.

    indirect: the attributes by which it may reach any global, such as `sys.modules`.
    names, texts: all its globals and attributes, and all its strings.
    """

    globals: set[str]
    imports: set[str]
    indirect: set[str]
    names: set[str]
    texts: set[str]


def hash_code(code: CodeType) -> str:
    """A hash without the file's name, the line numbers and the docstring."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]

    def landing(offset: int) -> int:
        """Where a jump leads. The compiler merges a chain of jumps only within one line."""
        index, passed = bisect_left(offsets, offset), set()
        while index < len(steps) and steps[index].operation == "JUMP" and index not in passed:
            passed.add(index)
            index = bisect_left(offsets, steps[index].argument)
        return index

    body = [(s.operation, landing(s.argument) if s.is_jump else _text(s.argument)) for s in steps]
    handlers = {
        index: landing(entry.target)
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
        for index in range(bisect_left(offsets, entry.start), bisect_left(offsets, entry.end))
    }
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    signature = counts, code.co_flags & _KIND_FLAGS, code.co_varnames, code.co_freevars
    return hashlib.sha256(ascii((signature, body, handlers)).encode()).hexdigest()


def reads_of(code: CodeType) -> Reads:
    steps, module = list(_steps_with_inner(code)), ""
    texts = {s.argument for s in steps if "CONST" in s.operation and type(s.argument) is str}
    names = {step.argument for step in steps if step.operation in ("LOAD_ATTR", "LOAD_GLOBAL")}
    reads = Reads(set(), set(), set(), names, texts)
    for index, (operation, name, *_) in enumerate(steps):
        if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            key = _constant_key(steps[index + 1 : index + 6]) if name == "globals" else None
            reads.globals.add(key or name)
        elif operation == "IMPORT_NAME":
            reads.imports.add(module := name)
        elif operation == "IMPORT_FROM":
            reads.imports.add(f"{module}.{name}")
        elif operation == "LOAD_ATTR" and name in _WAYS_TO_ANY_GLOBAL:
            reads.indirect.add(name)
        elif (operation, name) == ("LOAD_ATTR", "modules") and steps[index - 1].argument == "sys":
            reads.indirect.add("sys.modules")
    if names & {"query", "eval"}:  # pandas reads the global K for "@K"
        reads.globals.update(name for text in texts for name in re.findall(r"@(\w+)", text))
    return reads


def _constant_key(steps: list[Step]) -> str | None:
    """The "K" of `globals()["K"]` or `globals().get("K", 0)`, from the steps after `globals`."""
    match [step[:2] for step in steps]:
        case [("CALL", 0), ("LOAD_CONST", str(key)), ("BINARY_SUBSCR", _), *_]:
            return key
        case [("CALL", 0), ("LOAD_ATTR", "get"), ("LOAD_CONST", str(key)), ("CALL", 1), *_]:
            return key
        case [("CALL", 0), ("LOAD_ATTR", "get"), ("LOAD_CONST", str(key)), (how, _), ("CALL", 2)]:
            return key if how in ("LOAD_CONST", "LOAD_FAST", "LOAD_GLOBAL") else None
    return None


def _steps(code: CodeType) -> list[Step]:
    steps: list[Step] = []
    for instruction in dis.get_instructions(code):
        opcode, offset = instruction.opcode, instruction.offset
        operation = _SPELLINGS.sub("", instruction.opname).replace("LOAD_METHOD", "LOAD_ATTR")
        if operation in _FILLERS:
            continue
        if operation == "STORE_NAME" and instruction.argval in ("__doc__", "__firstlineno__"):
            steps.pop()  # of a class inside the function
        elif operation.count("_FAST") == 2:  # Python 3.13 fuses two of these within one line.
            halves = zip(re.findall("[A-Z]+_FAST", operation), instruction.argval, strict=True)
            steps += [Step(half, name, offset) for half, name in halves]
        elif opcode in dis.hasconst:
            steps.append(Step(operation, code.co_consts[instruction.arg or 0], offset))
        elif opcode in _NAMED or opcode in _JUMPS:
            steps.append(Step(operation, instruction.argval, offset, opcode in _JUMPS))
        else:
            steps.append(Step(operation, instruction.arg, offset))
    return steps


def _steps_with_inner(code: CodeType) -> Iterator[Step]:
    yield from _steps(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps_with_inner(constant)


def _text(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return hash_code(constant)
    if isinstance(constant, frozenset):
        return f"set{sorted(map(repr, constant))}"
    return repr(constant)
