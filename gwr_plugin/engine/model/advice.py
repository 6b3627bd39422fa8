"""Cures for a message to offer, less those that are in use already or cannot be."""

from __future__ import annotations

from collections.abc import Collection

from .combinations import PUBLISHED

WIDER = "a wider bandwidth"
NARROWER = "a narrower bandwidth"
SAMPLE = "a sample of the rows"
BASIC = "the basic method"
STABILISED = "the stabilised method"
FEWER_PREDICTORS = "fewer predictors"
BY_SITE = "a search that leaves out whole sites"
# The options that rule each out, as the table of combinations names them.
_POINTLESS = {
    WIDER: {"infinite"},
    BASIC: {"basic", "stabilised"},
    STABILISED: {"stabilised", *PUBLISHED},
    BY_SITE: {"by_site", *PUBLISHED},
}


def advice(options: Collection[str], *cures: str) -> str:
    """A sentence, or nothing."""
    left = [cure for cure in cures if _POINTLESS.get(cure, set()).isdisjoint(options)]
    either = " or ".join(filter(None, [", ".join(left[:-1]), *left[-1:]]))
    return f"Try {either}." if left else ""
