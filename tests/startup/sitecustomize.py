"""Python imports this first in every process that a test starts, which then costs less.

Importing torch and Lightning makes many lasting objects, which the collector would otherwise
search again and again, and once more at the end.
"""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
