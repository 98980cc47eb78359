"""How much work an accelerator holds at once."""

import jax

MOST_LANES = 8192
_ASSUMED_BYTES = 4 * 2**30  # where the device does not say
# Copies that a lane keeps: of the state for its stages and trail, and of the Jacobian for factors.
_STATES, _MATRICES = 72, 4


def accelerator_cells() -> int:
    """The numbers that one of a call's few large parts may take: a quarter of the least memory."""
    stats = [device.memory_stats() or {} for device in jax.local_devices()]
    return min(each.get("bytes_limit", _ASSUMED_BYTES) for each in stats) // 4 // 8


def accelerator_lanes(states: int, constants: int, is_stiff: bool, has_tangents: bool) -> int:
    """The most lanes that fit, as a power of two."""
    cells = _STATES * states + 4 * constants + _MATRICES * states**2 * is_stiff
    fitting = accelerator_cells() // (cells * (1 + has_tangents))
    return min(MOST_LANES, 1 << max(fitting.bit_length() - 1, 0))
