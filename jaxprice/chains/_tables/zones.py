"""Time zones as files name them."""

import datetime as dt
import functools
import zoneinfo

# People write EST in summer too, so an abbreviation stands for the wall clock of its region.
_REGIONS = {
    "America/New_York": "et est edt eastern ny",
    "America/Chicago": "ct cst cdt central",
    "America/Denver": "mt mst mdt",
    "America/Los_Angeles": "pt pst pdt pacific",
    "America/Sao_Paulo": "brt",
    "Europe/London": "bst",
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "Europe/Moscow": "msk",
    "Asia/Kolkata": "ist",
    "Asia/Hong_Kong": "hkt",
    "Asia/Singapore": "sgt",
    "Asia/Seoul": "kst",
    "Asia/Tokyo": "jst",
    "Australia/Sydney": "aest aedt",
}
_REGION_OF = {name: region for region, names in _REGIONS.items() for name in names.split()}


def zone_named(name: str) -> dt.tzinfo | None:
    """The zone of an abbreviation such as ET, or of a name such as America/New_York, in any case."""
    name = name.lower()
    if name in ("z", "utc", "gmt"):
        return dt.UTC
    region = _REGION_OF.get(name) or (_all_regions().get(name) if "/" in name else None)
    return None if region is None else zoneinfo.ZoneInfo(region)


@functools.cache
def _all_regions() -> dict[str, str]:
    return {region.lower(): region for region in zoneinfo.available_timezones()}
