"""Time zones, as users and files name them."""

import functools
import re
import zoneinfo

HOUR = 3600 * 10**9

# CST, IST and BST each name several zones, so they are left to --timezone.
_ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "EST": -5, "EDT": -4, "CDT": -5}
_ABBREVIATIONS |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "CET": 1, "CEST": 2, "EET": 2}
_ABBREVIATIONS |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(\d{1,2}):?([0-5]\d)?(?:\s*(?:[A-Z]{3,4}|[(\[].*))?")


def find_zone(text: str, *, by_rules: bool = True) -> int | str | None:
    """A fixed offset in nanoseconds, the name of a zone with rules, or None.

    CET is a zone with summer time when it describes a file (`by_rules`), and one hour when it
    follows a time.
    """
    text = text.strip().upper().replace("−", "-")
    if by_rules and text in ("CET", "EET"):
        return text
    if text == "ET":
        return "America/New_York"
    if text in _ABBREVIATIONS:
        return _ABBREVIATIONS[text] * HOUR
    if match := _OFFSET.fullmatch(text):
        offset = int(match[2]) * HOUR + int(match[3] or 0) * HOUR // 60
        return None if offset > 18 * HOUR else -offset if match[1] == "-" else offset
    return _named_zones().get(text) if "/" in text or by_rules else None


@functools.cache
def _named_zones() -> dict[str, str]:
    names = zoneinfo.available_timezones() - {"localtime", "Factory"}
    return {name.upper(): name for name in names}
