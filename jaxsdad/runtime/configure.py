"""What importing jaxsdad sets: float64 and a few XLA flags. This module does not import JAX."""

import importlib.util
import mmap
import os
import re
import sys
import warnings
from pathlib import Path

OFF_SWITCH = "JAXSDAD_NO_CONFIGURE"
_EXTRA_OPTIONS = "xla_backend_extra_options"
# Compiles a whole step loop as one kernel. XLA reads it only when its backend starts.
_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold=1000000000"
# An LLVM option. Past 250 arrays it would take all to overlap, and not vectorise a fused step.
_MANY_ARRAYS = "-alias-set-saturation-threshold=100000"
_VECTOR_WIDTH = "xla_cpu_prefer_vector_width"
NEW_EMITTERS = "xla_cpu_use_fusion_emitters"
_TESTED_JAXLIB = "0.10.2"


def is_switched_off() -> bool:
    return os.environ.get(OFF_SWITCH, "") not in ("", "0")


def configure() -> None:
    """Turn on float64 and add our XLA flags to the user's own."""
    if is_switched_off():
        return
    before = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = with_our_flags(before)
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" not in sys.modules:
        return
    sys.modules["jax"].config.update("jax_enable_x64", True)
    bridge = sys.modules.get("jax._src.xla_bridge")
    if os.environ["XLA_FLAGS"] != before and getattr(bridge, "backends_are_initialized", bool)():
        os.environ["XLA_FLAGS"] = before  # caches are keyed on the flags in force
        warnings.warn(
            "JAX was used before jaxsdad was imported, so solves will be right but many times "
            "slower, and arrays made so far are float32. Import jaxsdad first.",
            RuntimeWarning,
            stacklevel=3,
        )


def with_our_flags(flags: str) -> str:
    """`flags` with ours added, where the user has not set them and XLA knows them."""
    if flags.strip() and not flags.lstrip().startswith("--"):
        return flags  # XLA takes this as the name of a file of flags
    for option in (_ONE_KERNEL, _MANY_ARRAYS):
        name = _name_of(option)
        if name not in flags and xla_knows(_EXTRA_OPTIONS) and xla_knows(name):
            flags, merged = re.subn(rf"(--{_EXTRA_OPTIONS}=[\"']?)", rf"\g<1>{option},", flags)
            flags += "" if merged else f" --{_EXTRA_OPTIONS}={option}"
    if _VECTOR_WIDTH not in flags and xla_knows(_VECTOR_WIDTH):
        flags += f" --{_VECTOR_WIDTH}=512"
    return flags.strip()


def _name_of(option: str) -> str:
    return option.split("=")[0].lstrip("-")


def _jaxlib_folder() -> Path | None:
    spec = importlib.util.find_spec("jaxlib")
    return None if spec is None or spec.origin is None else Path(spec.origin).parent


def is_tested_jaxlib() -> bool:
    folder = _jaxlib_folder()
    return folder is not None and (folder.parent / f"jaxlib-{_TESTED_JAXLIB}.dist-info").exists()


def xla_knows(flag: str) -> bool:
    """Whether the installed XLA has `flag`. An unknown flag would abort the process."""
    if (folder := _jaxlib_folder()) is None:
        return False
    ours = (_EXTRA_OPTIONS, _ONE_KERNEL, _MANY_ARRAYS, _VECTOR_WIDTH, NEW_EMITTERS)
    if flag in map(_name_of, ours) and is_tested_jaxlib():
        return True
    binaries = [
        path for path in folder.iterdir() if path.suffix in (".so", ".dylib", ".dll", ".pyd")
    ]
    if not binaries:
        return False
    with (
        max(binaries, key=lambda path: path.stat().st_size).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(flag.encode() + b"\0") >= 0
