"""`report.html`: one self-contained page for a run, a check, a sweep or a study.

The functions are imported on first use, so that matplotlib is loaded only once the tables are safe.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
