"""Deconvolution with unknown boundaries, masks and nothing to tune.

The public interface is what ``__init__.pyi`` lists. It loads on first use, to keep imports fast.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
