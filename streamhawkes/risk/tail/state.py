"""The tail model's state: one fixed-size record for both kinds. All zeros means no model yet."""

import numpy as np

from streamhawkes.process.filtering.state import FILTER
from streamhawkes.risk.tail.scale import DAY_PROFILE, FEATURES, MEANS

MAX_LEVELS = 8
# The filter's event types. Its excitation has one term for each, with the same decay.
LOSS, GAIN = 0, 1

RISK = np.dtype(
    [("p_exceed", "f8"), ("var", "f8", MAX_LEVELS), ("es", "f8", MAX_LEVELS)], align=True
)

# The distribution of one bar's loss.
OUTLOOK = np.dtype(
    [
        ("threshold", "f8"),
        ("p_exceed", "f8"),
        ("excess_scale", "f8"),  # of the generalised Pareto excess over the threshold
        ("scale", "f8"),  # the loss that counts as 1 in the model's parameters
        ("step", "f8"),  # the loss of one price step; 0 if prices are not on a coarse grid
        ("immigrant_survival", "f8"),  # P(no immigrant in the bar)
        # The excitation: children expected in the bar, by their parents' side.
        ("from_losses", "f8"),
        ("from_gains", "f8"),
        ("absolute", "?"),  # losses are price differences, so steps are even in them
    ],
    align=True,
)

PARAMETERS = np.dtype(
    [
        ("adaptive", "?"),
        ("threshold", "f8"),
        ("xi", "f8"),
        # The Pareto scale is `base_scale + scale_slope · x`, where x is the last excess (fixed)
        # or the excitation (adaptive).
        ("base_scale", "f8"),
        ("scale_slope", "f8"),
        # An excess `w` has the impact `min(base_impact + impact_slope · w, max_impact)`.
        ("base_impact", "f8"),
        ("impact_slope", "f8"),
        ("max_impact", "f8"),
        ("release", "f8"),  # the share of pending children that falls in one bar
        ("fresh_survival", "f8"),  # P(no immigrant in the bar after one)
        ("unit", "f8"),
        ("weights", "f8", len(FEATURES)),
        ("price_step", "f8"),
    ],
    align=True,
)

TAIL = np.dtype(
    [
        ("ready", "?"),
        ("closed", RISK),  # for the bar after the last closed one
        ("open", RISK),  # the same, were the open bar to close now
        ("level_count", "i8"),
        ("tail_masses", "f8", MAX_LEVELS),  # 1 - level
        ("log_tail_masses", "f8", MAX_LEVELS),
        ("parameters", PARAMETERS),
        ("outlook", OUTLOOK),  # behind `closed`
        ("means", MEANS),
        ("day_profile", DAY_PROFILE),
        ("last_excess", "f8"),
        # P(no immigrant in the bar after the open one), if the open one does not exceed or does.
        ("survival_if_quiet", "f8"),
        ("survival_if_exceeded", "f8"),
        ("scratch_outlook", OUTLOOK),
        ("scratch_means", MEANS),
        ("filter", FILTER),  # already advanced to the end of the open bar
    ],
    align=True,
)
