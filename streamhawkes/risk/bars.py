"""Bars: the spans of time whose losses the tail models describe."""

import numpy as np

BAR = np.dtype(
    [
        ("loss", "f8"),  # minus the log return, or the fall in price if losses are absolute
        ("price", "f8"),  # the closing price; 0 if losses are absolute
        ("ticks", "f8"),  # distinct tick times in the bar; 0 if it is empty
        ("swing", "f8"),  # log of high over low, the previous close included; 0 if unknown
        ("end", "i8"),  # nanoseconds since 1970 UTC
    ],
    align=True,
)
