"""Differentiable simulation and calibration of wastewater bioprocess models.

Importing it turns on float64 and sets a few XLA flags; JAXSDAD_NO_CONFIGURE=1 prevents both. The
public names are listed in `__init__.pyi` and load on first use, so the command starts without JAX.
"""

import lazy_loader as _lazy_loader

from ._version import __version__ as __version__
from .runtime.configure import configure as _configure

_configure()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
