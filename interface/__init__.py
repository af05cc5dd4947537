"""First-order methods with extrapolation for structured nonconvex optimisation."""

import sys

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so a program pays
# only for the methods that it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if hasattr(sys.modules.get("cvxpy"), "Problem"):
    __getattr__("register_cvxpy")()
