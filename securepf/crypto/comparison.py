"""Comparing two numbers whose bits are shared, in a tree of products.

For any stretch of bits, keep two flags: whether the first number is *less* there, and whether the
two are *equal* there. A high stretch and the low one below it then join by

    less = less_high + equal_high less_low
    equal = equal_high equal_low

So each round halves the number of stretches, as in an adder that looks ahead for its carries.
"""

import numpy as np

from securepf.crypto.shared import Shared


async def is_less(less: Shared, equal: Shared, size: int) -> Shared:
    """For `size` pairs of numbers. The flags start with the lowest bit of each pair."""
    while len(less) > size:
        stretches = np.arange(len(less)).reshape(-1, size)
        paired = len(stretches) // 2 * 2
        low, high = stretches[0:paired:2].ravel(), stretches[1:paired:2].ravel()
        alone = stretches[paired:].ravel()  # the highest, if their number is odd
        factor = equal[np.tile(high, 2)]
        products = await (factor * Shared.joined([less[low], equal[low]]))
        less = Shared.joined([less[high] + products[: len(low)], less[alone]])
        equal = Shared.joined([products[len(low) :], equal[alone]])
    return less
