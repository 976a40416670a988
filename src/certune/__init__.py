"""Tune fixed-structure controllers for uncertain linear plants, and prove the result.

Examples
--------
>>> import certune
>>> gain = certune.Parameter("gain", 0.8, 1.2)
>>> plant = certune.Plant.from_transfer_function([gain], [5, 1])
>>> result = certune.design(plant, certune.PID("pi"), require=certune.Poles(decay=0.5))
>>> certune.verify(result).proved
True
"""

from importlib import import_module

import lazy_loader

# The names are in __init__.pyi. Importing them late keeps the command's start quick, and lets it
# catch a Ctrl-C that comes while NumPy loads.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "__version__"]

# The function `verify` shares its name with a package, whose first import would hide it.
import_module("certune.verify")
del globals()["verify"]
