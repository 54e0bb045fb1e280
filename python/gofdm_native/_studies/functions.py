"""A user's function in a sweep: a digest of what it computes, and a copy of it for the workers."""

import dis
import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_COMPUTING_PARTS = attrgetter("co_code", "co_consts", "co_names", "co_varnames", "co_exceptiontable")
_METHODS = (FunctionType, staticmethod, classmethod, property)


@cache
def _is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to an installed package, and so is not code that the user edits."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """A function's instructions, with those of the functions and comprehensions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class _Contents:
    """Reduces a value to nested lists of text that are the same in every process.

    A function of the user's becomes its bytecode, with the functions, classes and values that it refers to. So its
    comments and its place in its file do not count. Pickle, and with it Dask's `tokenize`, would give only its name.
    """

    def __init__(self, package: str | None = None) -> None:
        """`package` counts as the user's even if it is installed."""
        self._package, self._seen, self.modules = package, dict[int, tuple[int, object]](), set[str]()

    def _is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == _PACKAGE or package in sys.stdlib_module_names:
            return False
        files = (getattr(sys.modules.get(name), "__file__", None) for name in (module or "", package))
        file = next(filter(None, files), "")  # a notebook's cells have none
        editable = not file or (file.endswith(".py") and not _is_installed(file))
        if own := editable or package in ("__main__", self._package):
            self.modules |= {module} if module and module in sys.modules else set()
        return own

    def _referred_to(self, value: object, attributes: list[str], within: tuple[object, ...] = ()) -> object:
        """Of a module, only the attributes that the function names count."""
        if not isinstance(value, ModuleType) or value in within or not self._is_users(value.__name__):
            return self.of(value)
        found = vars(value)
        return [self._referred_to(found[name], attributes, (*within, value)) for name in attributes if name in found]

    def _imported(self, module: str) -> object:
        """A module that a function imports when it runs. If it is the user's, its whole text counts."""
        with suppress(ImportError, ValueError, AttributeError, OSError):
            if (spec := find_spec(module)) and (file := spec.origin or "").endswith(".py") and not _is_installed(file):
                return self.of(Path(file).read_bytes()) if module.partition(".")[0] != _PACKAGE else module
        return module

    def _function(self, function: FunctionType) -> object:
        values = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                values.append(cell.cell_contents)
        if not self._is_users(function.__module__):  # a library's decorator holds the user's function in its closure
            return [function.__module__, function.__qualname__, self.of([each for each in values if callable(each)])]
        steps = list(_instructions(function.__code__))

        def names(*operations: str) -> list[str]:
            return sorted({step.argval for step in steps if step.opname in operations})

        values += [function.__globals__.get(name) for name in names("LOAD_GLOBAL", "LOAD_NAME")]
        return [
            self.of((function.__code__, function.__defaults__, function.__kwdefaults__)),
            [self._referred_to(value, names("LOAD_ATTR", "LOAD_METHOD")) for value in values],
            [self._imported(module) for module in names("IMPORT_NAME")],
        ]

    def _class(self, kind: type) -> object:
        if not self._is_users(kind.__module__):
            return [kind.__module__, kind.__qualname__]
        own = {name: each for name, each in vars(kind).items() if name[0] != "_" or isinstance(each, _METHODS)}
        return [self.of(own), self.of(kind.__bases__)]

    def _instance(self, value: Any) -> object:
        if is_dataclass(value) and type(value).__module__.startswith(_PACKAGE):  # without what it has cached
            return [self.of(getattr(value, each.name)) for each in fields(value)]
        with suppress(Exception):  # any object may come here, and one that cannot be inspected counts by its type
            if hasattr(value, "__array__"):
                array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
                values = array.tolist() if array.dtype.hasobject else array.tobytes()
                return self.of((array.dtype.str, array.shape, values))
            if hasattr(value, "__wrapped__"):
                return self.of(value.__wrapped__)
            state = value.__reduce_ex__(4)
            return [self.of(list(part) if isinstance(part, Iterator) else part) for part in state]
        return None

    def of(self, value: Any) -> object:
        match value:
            case np.generic():
                return repr(value.item())
            case None | int() | float() | complex() | str():
                return repr(value)
            case bytes():
                return hashlib.sha256(value).hexdigest()
            case tuple():
                return [self.of(each) for each in value]
            case set() | frozenset():
                return sorted(repr(self.of(each)) for each in value)
            case CodeType():
                return self.of(_COMPUTING_PARTS(value))
            case ModuleType() | BuiltinFunctionType() | np.ufunc():
                return value.__name__
        if id(value) in self._seen:
            return f"as number {self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value  # which keeps it alive, so that no other object gets its id
        match value:
            case list():
                return self.of(tuple(value))
            case Mapping():
                return self.of(tuple(value.items()))
            case FunctionType():
                return self._function(value)
            case MethodType():
                return self.of((value.__func__, value.__self__))
            case property():
                return self.of(value.fget)
            case type():
                return self._class(value)
        return [self.of(type(value)), self._instance(value)]

    def digest(self, value: object) -> str:
        return hashlib.sha256(repr(self.of(value)).encode()).hexdigest()[:16]


def digest_of(value: object) -> str:
    """Equal for values with equal contents, in any process."""
    return _Contents().digest(value)


def name_of(function: Any) -> str:
    """What tables and legends call a function, a `functools.partial` or another callable object."""
    return getattr(function, "__name__", None) or (
        name_of(function.func) if hasattr(function, "func") else type(function).__name__
    )


class UserFunction:
    """Calls a user's function, and has its `digest`.

    It is pickled with the function's code. A worker that imported the function by its name might find other code than
    the digest describes, such as that of a module which it loaded before an edit.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        contents = _Contents((getattr(getattr(function, "func", function), "__module__", "") or "").partition(".")[0])
        self.digest, self._modules = contents.digest(function), contents.modules
        self._function: Callable[..., Any] | None = function
        self._pickled = b""

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        if self._function is None:
            self._function = pickle.loads(self._pickled)
        return self._function(*values, **named)

    def pickled(self) -> bytes:
        if self._pickled:
            return self._pickled
        import cloudpickle  # which comes with Dask

        modules = [sys.modules[name] for name in self._modules - cloudpickle.list_registry_pickle_by_value()]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # it refers to something that has no pickle, so the workers must import it
                self._pickled = cloudpickle.dumps(self._function)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            self._pickled = self._pickled or cloudpickle.dumps(self._function)
        except Exception as error:
            raise TypeError(
                f"the function {name_of(self._function)} cannot be sent to the workers ({error}). Create what it "
                "needs, such as a Plan or an open file, inside the function"
            ) from None
        return self._pickled

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None, "_pickled": self.pickled()}
