"""The signs by which a server's JSON shows that it is only part of what was asked for."""

import re
from typing import Any

_HEADERS = ("properties", "metadata", "meta", "pagination", "paging", "pageinfo")
_FLAGS = ("truncated", "istruncated", "partial", "incomplete", "hasmore", "hasnext", "hasnextpage")
_TOTALS = ("numbermatched", "totalfeatures", "totalcount", "totalresults", "total")
_COUNTS = ("numberreturned", "numberoffeatures", "featurecount", "count")
_NEXT = re.compile(r"(odata)?next(page)?(link|url|token|cursor)?")


def signs_of_more(page: dict[str, Any], count: int) -> list[str]:
    """Say how a server has shown that it holds more than the `count` features at hand."""
    facts = _plain(page)
    for header in _HEADERS:
        facts = _plain(facts.get(header)) | facts
    if _is_true(facts.get("exceededtransferlimit")):
        return ["the server stopped at its transfer limit (exceededTransferLimit)"]
    if flags := [flag for flag in _FLAGS if _is_true(facts.get(flag))]:
        return [f"it says so itself ({flags[0]})"]
    matched, sent = (max(_whole(facts.get(key)) for key in keys) for keys in (_TOTALS, _COUNTS))
    if max(matched, sent) > count:
        return [f"it has {count:,} of the {max(matched, sent):,} features that matched"]
    if matched:  # Some servers link to a next page that is empty, so a full count outranks a link.
        return []
    links = facts.get("links")
    relations = [key for key, value in (facts | _plain(links)).items() if value]
    if isinstance(links, list):
        relations += [str(_plain(link).get("rel")).strip().lower() for link in links]
    if any(map(_NEXT.fullmatch, relations)):
        return ["it links to a next page"]
    is_alone = isinstance(features := facts.get("features"), list) and len(features) >= count
    return (
        ["it links to an earlier page"] if is_alone and {"prev", "previous"} & {*relations} else []
    )


def _plain(value: object) -> dict[str, Any]:
    members = value.items() if isinstance(value, dict) else ()
    return {re.sub(r"[\W_]", "", key.lower()): item for key, item in members}


def _is_true(value: object) -> bool:
    return str(value).strip().lower() in {"true", "yes", "1"}


def _whole(value: object) -> int:
    digits = str(value).strip().removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 20 else 0
