"""Every Python that a test starts imports this, and so takes a second less with torch.

The collector would go through torch's million objects many times as they are imported, and again
as the process ends.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
