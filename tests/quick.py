"""The analysis on a budget of 0: the fewest pairs of twins, and no learned attack.

Tests of anything else use it to save time. Verdicts at the default budget are in `test_kept.py`.
"""

from functools import partial

import securepf

leakage = partial(securepf.leakage, budget=0)
