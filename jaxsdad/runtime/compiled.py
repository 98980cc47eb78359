"""`jax.jit` whose results outlive the process, so a second run need not even trace."""

import dataclasses
import functools
import inspect
import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import jax.extend.core
import numpy as np
from jax.experimental import serialize_executable

from ..errors import InputError
from . import cache
from .configure import NEW_EMITTERS, is_switched_off, is_tested_jaxlib, xla_knows
from .static import fingerprint

_SETTINGS: Any = jax.config  # its options are attributes that it gains at run time
_KEPT_IN_MEMORY = 256
_COMPILING = threading.RLock()
IS_BEING_STORED = ContextVar("the program being lowered is to be kept on disk", default=False)
MAY_MARK_KERNELS = ContextVar("this trace is only for a tested XLA with our options", default=False)
# JAX has another thread copy any larger argument that is not aligned.
_SMALL_BYTES, _ALIGNMENT = 100_000, 64
# JAX's options that change what a function traces to.
_TRACING_OPTIONS = (
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)

if not is_switched_off():
    # A worker then runs its kernels itself, on its own core. JAX reads this when it starts.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def is_traced(*trees: Any) -> bool:
    """Whether anything in `trees` is being traced by jit, grad or vmap."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function(static, *arrays)`, and keep the machine code on disk.

    `static` is hashable and has a `fingerprint`. The code runs on the device of the arrays.
    """
    inner = jax.jit(function, static_argnums=0)
    loaded: OrderedDict[Hashable, Any] = OrderedDict()

    def jitted(*arguments: Any) -> Any:
        with _set(MAY_MARK_KERNELS, False):  # JAX keeps the trace, for anyone's program
            return inner(*arguments)

    @functools.wraps(function)
    def call(static: Hashable, *arguments: Any) -> Any:
        if not _SETTINGS.jax_enable_x64:
            raise InputError('float64 is off. Call jax.config.update("jax_enable_x64", True).')
        cache.share_with_jax()
        leaves, structure = jax.tree.flatten(arguments)
        if is_traced(leaves) or not _is_outside_tracing():
            return jitted(static, *arguments)
        leaves = [leaf if isinstance(leaf, jax.Array) else _aligned(leaf) for leaf in leaves]
        device = next((leaf.device for leaf in leaves if getattr(leaf, "committed", False)), None)
        device = device or _SETTINGS.jax_default_device or jax.local_devices()[0]
        if not isinstance(device, jax.Device):
            return jitted(static, *arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = (static, structure, shapes, device)
        executable = loaded.get(key)
        if executable is None:
            with _COMPILING:
                executable = loaded.get(key) or _executable(function, *key)
                loaded[key] = executable
                if len(loaded) > _KEPT_IN_MEMORY:
                    loaded.popitem(last=False)
        return executable(*jax.tree.unflatten(structure, leaves))

    return call


@contextmanager
def _set(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)


def _aligned(leaf: Any) -> np.ndarray:
    array = np.asarray(leaf)
    if array.nbytes <= _SMALL_BYTES:
        return array
    room = np.empty(array.nbytes + _ALIGNMENT, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % _ALIGNMENT)
    copy[...] = array
    return copy


def _cpu_options() -> dict[str, Any]:
    # A kernel keeps to one thread, since ensembles spread whole chunks over the cores.
    # The library that XLA would call for sums and products has threads too.
    passes = "cpu-parallel-task-assigner,dot-library-rewriter"
    options: dict[str, Any] = {"xla_disable_hlo_passes": passes}
    # The older code generator compiles our many small operations three times as fast.
    return options | ({NEW_EMITTERS: False} if xla_knows(NEW_EMITTERS) else {})


def _is_outside_tracing() -> bool:
    return jax.extend.core.get_opaque_trace_state() == _UNTRACED and not _SETTINGS.jax_disable_jit


with jax.core.eval_context():
    _UNTRACED = jax.extend.core.get_opaque_trace_state()


def _modules_of(static: Any) -> set[str]:
    """Where the classes in `static` are defined. Their methods may be traced too."""
    waiting, seen, modules = [static], set(), set()
    for item in waiting:
        if id(item) in seen:
            continue
        seen.add(id(item))
        modules.add(type(item).__module__)
        if isinstance(item, tuple | list | Mapping):
            waiting.extend(item.values() if isinstance(item, Mapping) else item)
        elif dataclasses.is_dataclass(item):
            waiting.extend(getattr(item, field.name) for field in dataclasses.fields(item))
    return modules


def _load(key: tuple[str, ...], device: Any) -> Any:
    """The stored code, or None if there is none that this process can load."""
    stored = cache.read(*key)
    if stored is None:
        return None
    try:
        code, inputs, outputs = pickle.loads(stored)
        if b"lapack_" in code:
            _bind_lapack()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:  # Whatever is wrong with it, compiling again is the cure.
        return None


@functools.cache
def _bind_lapack() -> None:
    """JAX looks up LAPACK's routines when it lowers a call to one. Stored code is never lowered,
    and would call through null pointers."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _executable(function: Any, static: Any, structure: Any, shapes: Any, device: Any) -> Any:
    digest, python_objects = fingerprint(static)
    source = Path(inspect.getfile(function)).read_text(encoding="utf-8")
    source += cache.source_digest({function.__module__, *_modules_of(static)})
    options = str([getattr(_SETTINGS, name) for name in _TRACING_OPTIONS])
    key = (function.__qualname__, source, digest, str(structure), str(shapes), str(device), options)
    on_cpu = device.platform == "cpu"
    lasting = not python_objects and on_cpu
    if lasting and (stored := _load(key, device)):
        return stored
    sharding = jax.sharding.SingleDeviceSharding(device)
    arrays = [jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes]

    def build(may_mark: bool) -> Any:
        def bound(*arguments: Any) -> Any:
            return function(static, *arguments)

        # What JAX reads from its own cache serialises without machine code. A new name misses it.
        bound.__name__ = function.__name__ + (f"_{uuid.uuid4().hex}" if lasting else "")
        with _set(IS_BEING_STORED, True), _set(MAY_MARK_KERNELS, may_mark):
            lowered = jax.jit(bound).lower(*jax.tree.unflatten(structure, arrays))
        try:
            return lowered.compile(_cpu_options() if on_cpu else None)
        except jax.errors.JaxRuntimeError:  # The marks are only for speed.
            if not may_mark:
                raise
            return build(may_mark=False)

    executable = build(may_mark=on_cpu and is_tested_jaxlib())
    if lasting and cache.folder():
        cache.write(pickle.dumps(serialize_executable.serialize(executable)), *key)
    return executable
