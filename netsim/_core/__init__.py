"""Errors, parts, limits, random streams and progress: what every other package builds on.

The names are listed in `__init__.pyi`. Each is imported on first use, so that
`netsim --help` loads no numerical library.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
