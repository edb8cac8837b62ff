"""The theory of walk-SAT's dynamics: Poisson closure, rate equations and large-deviation actions.

The public names are in `__init__.pyi`. Each module loads on first use, so importing is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
