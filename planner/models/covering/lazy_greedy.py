"""A lazy greedy takes the best item each time, and values again only the one that leads.

That is enough if taking an item may lower the worth of others, but never raise it: Minoux,
"Accelerated greedy algorithms for maximizing submodular set functions".
"""

import heapq
from collections.abc import Callable, Iterable, Iterator


def best_first(
    items: Iterable[int], worth: Callable[[int], float], slack: float = 0.0
) -> Iterator[int]:
    """Yield each item when it is worth the most, or within a share `slack` of that.

    The lower number wins a tie.
    """
    queue = sorted((-worth(item), item) for item in items)
    while queue:
        item = heapq.heappop(queue)[1]
        now = worth(item)
        if queue and (-now / (1 - slack), item) > queue[0]:
            heapq.heappush(queue, (-now, item))
        else:
            yield item
