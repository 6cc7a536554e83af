"""Input files, delimited text, atomic writes and the look of figures.

The names are listed in `__init__.pyi`. Each is imported on first use, so that
pandas and Matplotlib load only if they are used.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
