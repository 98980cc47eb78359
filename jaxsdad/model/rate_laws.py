"""Rate-law helpers and arithmetic that stay finite and differentiable at zero.

They take JAX arrays or plain numbers. Plain numbers are computed in NumPy, which needs no
compilation.
"""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Value = Any  # a float, a NumPy array or a JAX array

# A solver leaves a depleted concentration a hair below zero; roots take that as zero.
_ROUNDING_BELOW_ZERO = -1e-6
NO_SWITCH = "no_switch"  # the scope of comparisons that cause no jump


def namespace(*values: Value) -> ModuleType:
    """jax.numpy if any of `values` is a JAX array, else NumPy."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def _reciprocal_or_zero(x: Value) -> Value:
    xp = namespace(x)
    return xp.where(x == 0, 0.0, 1 / xp.where(x == 0, 1.0, x))


@jax.custom_jvp
def _traced_fraction(part: Value, whole: Value) -> Value:
    return part * _reciprocal_or_zero(whole)


def _fraction_tangent(primals: Any, tangents: Any) -> Any:
    # The textbook rule squares `whole`, which underflows for a population that is dying out.
    (part, whole), (d_part, d_whole) = primals, tangents
    value = _traced_fraction(part, whole)
    return value, (d_part - value * d_whole) * _reciprocal_or_zero(whole)


def fraction(part: Value, whole: Value) -> Value:
    """part / whole, and 0 where the whole is 0."""
    if namespace(part, whole) is np:
        return part * _reciprocal_or_zero(whole)
    return _traced_fraction(jnp.asarray(part, float), jnp.asarray(whole, float))


@jax.custom_jvp
def _traced_quotient(part: Value, whole: Value) -> Value:
    return jnp.where(whole == 0, 0.0, part / jnp.where(whole == 0, 1.0, whole))


_traced_fraction.defjvp(_fraction_tangent)
_traced_quotient.defjvp(_fraction_tangent)


def _saturation(part: Value, whole: Value) -> Value:
    """`fraction` of a whole that holds the part. No other term reuses its reciprocal."""
    if namespace(part, whole) is np:
        return fraction(part, whole)
    return _traced_quotient(jnp.asarray(part, float), jnp.asarray(whole, float))


def divide(top: Value, bottom: Value) -> Value:
    """top / bottom, where 0 / 0 is 0 and anything else over 0 is infinite."""
    xp = namespace(top, bottom)
    return xp.where((bottom == 0) & (top != 0), xp.inf, fraction(top, bottom))


def _is_depleted(x: Value) -> Value:
    with jax.named_scope(NO_SWITCH):
        return (x <= 0) & (x > _ROUNDING_BELOW_ZERO)


def sqrt(x: Value) -> Value:
    """The square root, with slope 0 at 0 in place of infinity."""
    xp, depleted = namespace(x), _is_depleted(x)
    return xp.where(depleted, 0.0, xp.sqrt(xp.where(depleted, 1.0, x)))


def power(base: Value, exponent: Value) -> Value:
    """base ** exponent, with finite slopes at base 0."""
    xp = namespace(base, exponent)
    if isinstance(exponent, float) and exponent.is_integer() and 0 <= exponent <= 64:
        return xp.asarray(base) ** int(exponent)
    sign: Value = 1.0
    if not isinstance(exponent, float) or exponent.is_integer():
        # A whole power of a negative base has a value, however small the base.
        flips = (base < 0) & (exponent == xp.floor(exponent))
        sign = xp.where(flips & (exponent != 2 * xp.floor(exponent / 2)), -1.0, 1.0)
        base = xp.where(flips, -base, base)
    depleted = _is_depleted(base) & (exponent >= 0)
    at_zero = xp.where(exponent == 1, base, 1.0 * (exponent == 0))
    return sign * xp.where(depleted, at_zero, xp.power(xp.where(depleted, 1.0, base), exponent))


def factorial(n: Value) -> Value:
    """n!, and the gamma function of n + 1 between whole numbers."""
    if namespace(n) is np:
        from scipy.special import gamma

        return gamma(n + 1)
    return jnp.exp(jax.lax.lgamma(n + 1.0))


def monod(substrate: Value, half_saturation: Value) -> Value:
    """Monod's saturation term, S / (K + S).

    Args:
        substrate: The concentration S.
        half_saturation: K, in the same unit.

    Example:
        `monod(2.0, 2.0)` is 0.5.
    """
    return _saturation(substrate, half_saturation + substrate)


def inhibition(inhibitor: Value, half_inhibition: Value) -> Value:
    """Non-competitive inhibition, K / (K + S).

    Args:
        inhibitor: The concentration S.
        half_inhibition: K, in the same unit.

    Example:
        `inhibition(3.0, 1.0)` is 0.25.
    """
    return _saturation(half_inhibition, half_inhibition + inhibitor)


def haldane(substrate: Value, half_saturation: Value, inhibition_constant: Value) -> Value:
    """Haldane's substrate inhibition, S / (K + S + S^2 / Ki).

    Args:
        substrate: The concentration S.
        half_saturation: K, in the same unit.
        inhibition_constant: Ki, in the same unit.

    Example:
        `haldane(2.0, 1.0, 4.0)` is 0.5.
    """
    excess = substrate * substrate / inhibition_constant
    return _saturation(substrate, half_saturation + substrate + excess)


def hill(substrate: Value, half_saturation: Value, exponent: Value) -> Value:
    """Hill's sigmoid, S^n / (K^n + S^n).

    Args:
        substrate: The concentration S.
        half_saturation: K, in the same unit.
        exponent: n, which has no unit.

    Example:
        `hill(2.0, 1.0, 2.0)` is 0.8.
    """
    return monod(power(substrate, exponent), power(half_saturation, exponent))


def share(part: Value, *others: Value) -> Value:
    """One part's share of a whole, A / (A + B + ...), and 0 when all are 0.

    Args:
        part: The concentration A.
        *others: The rest, in the same unit.

    Example:
        `share(1.0, 3.0)` is 0.25.
    """
    return fraction(part, sum(others, part))
