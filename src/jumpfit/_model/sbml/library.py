"""libSBML, or the command that installs it."""

import warnings
from typing import Any

from jumpfit._errors import ModelError

try:
    with warnings.catch_warnings():
        # Its SWIG bindings warn as they load, and crash if warnings are errors.
        warnings.simplefilter("ignore", DeprecationWarning)
        import libsbml
except ImportError:
    raise ModelError(
        'SBML needs python-libsbml. Install it with: pip install "jumpfit[sbml]"'
    ) from None

Element = Any
"""An object of libSBML's. It lives only as long as its document."""

__all__ = ["Element", "libsbml"]
