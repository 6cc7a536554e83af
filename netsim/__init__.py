"""What does my network do to my tracking error?"""

from ._errors import InputError, NetsimWarning
from ._version import __version__

__all__ = ["InputError", "NetsimWarning", "__version__"]
