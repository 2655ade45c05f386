"""Keep the candidates few: drop the oldest, pool neighbours, and coarsen at the limit."""

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal
from streamhawkes.jit.lanes import WIDTH, load, store
from streamhawkes.process.filtering.hazards import renewal_hazards

# A pool spans at most this fraction of its age, however light: a long gap can revive it.
_MAX_SPREAD = 0.5
_MIN_EVENTS_BETWEEN = 5


@inlined
def _drop_oldest(candidates: Record) -> int:
    """How many of the oldest go: up to the tolerated mass, and any beyond an unpooled limit."""
    surplus = 0 if candidates.pooling > 0.0 else candidates.count + 1 - candidates.limit
    first, mass = 0, 0.0
    while first < candidates.count:
        if first >= surplus and mass + candidates.weights[first] > candidates.tolerance:
            break
        mass += candidates.weights[first]
        candidates.moved_to[first] = -1
        first += 1
    candidates.dropped += mass
    return first


@inlined
def _pool(candidates: Record, first: int, pooling: float, spread: float, write: bool) -> int:
    """Merge neighbours at their weighted mean age, and return how many candidates that leaves.

    Merging weights `v` and `w` errs in proportion to `v w / (v + w) · (Δage / age)²`, and is done
    where that is at most `pooling`. So light candidates pool more widely than heavy ones.
    """
    kept, weight, age = -1, 0.0, 0.0
    for j in range(first, candidates.count):
        next_weight, next_age = candidates.weights[j], candidates.ages[j]
        distance, both = age - next_age, weight + next_weight
        cost = weight * next_weight * distance * distance
        if kept >= 0 and distance < spread * next_age and cost <= pooling * both * next_age**2:
            age = next_age + distance * weight / both if both > 0.0 else next_age
            weight = both
        else:
            kept, weight, age = kept + 1, next_weight, next_age
        if write:
            candidates.weights[kept], candidates.ages[kept] = weight, age
            candidates.moved_to[j] = kept
    return kept + 1


@internal
def tidy(baseline: Record, candidates: Record) -> None:
    """Make room for the next few candidates. The caller renormalises the weights."""
    first = _drop_oldest(candidates)
    # A steep hazard tells ages apart more sharply.
    steepness = max(1.0, baseline.shape)
    pooling = candidates.pooling / steepness**4
    spread = (_MAX_SPREAD + candidates.extra_spread) / steepness if pooling > 0.0 else -1.0
    room = max(1, candidates.limit - WIDTH)
    if pooling > 0.0 and candidates.count - first > room:
        while _pool(candidates, first, pooling, spread, False) > room and spread < 1e300:
            pooling, spread = pooling * 8.0, spread * 2.0
    count = _pool(candidates, first, pooling, spread, True)
    for j in range(count, candidates.count):
        candidates.weights[j] = 0.0
    candidates.count = count
    # The next tidying comes when a block of lanes is exactly full.
    full_block = (count + _MIN_EVENTS_BETWEEN + WIDTH - 1) // WIDTH * WIDTH
    candidates.tidy_at = min(full_block, candidates.limit)
    renewal_hazards(baseline, candidates, 0.0)
    for j in range(0, count, WIDTH):
        store(candidates.cumulative, j, load(candidates.cumulative_ahead, j))
