"""What the name of a column says of its content."""

import re

_TIME = (
    r"(?:time|times|timestamp|datetime|date|clock|elapsed|\w*zeit|datum|temps|tiempo|tempo|tijd)"
)
_SPAN = r"(?:ms|s|secs?|seconds?|min|mins|minutes?|h|hrs?|hours?|d|days?|sekunden|minuten|stunden)"
COUNTER = re.compile(
    r"(?:^|\b)(?:samples?|index|idx|records?|rec|rows?|scans?|steps?|timestep|iterations?|iter|"
    r"frames?|count|counter|number|num|nr|seq|id|unnamed)\b|^(?:no|n|i|#)\W*$"
)
CALENDAR = {
    "year": "year|yr|yy|yyyy|jahr",
    "month": "month|mo|mon|mm|monat",
    "day": "day|dy|dd|tag",
    "hour": "hour|hours|hr|hh|h|stunde",
    "minute": "minute|min|mi|mn",
    "second": "second|sec|ss",
}


def words(name: str) -> str:
    """A header in lower case, with spaces for its underscores and before its inner capitals."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", name).lower().strip()


def time_rank(name: str) -> int:
    """How surely a header names the time, from 3 down to 0."""
    text = words(name)
    if re.search(r"\btime ?(steps?|zone|index)\b", text):
        return 0
    if re.match(rf"{_TIME}\b", text):
        return 3
    if re.search(rf"\b{_TIME}\b", text):
        return 2
    unit = rf"^{_SPAN}\b(?!/)|[(\[] ?{_SPAN} ?[)\]]|^t[ /]+(in )?{_SPAN}$"
    return int(name == "t" or bool(re.search(unit, text)))


def is_counter(name: str) -> bool:
    """Whether a header names the number of a sample."""
    return bool(COUNTER.search(words(name))) and not time_rank(name)


def calendar_part(name: str) -> str | None:
    """The key of CALENDAR that a header names, if any."""
    first = re.sub(r"\s*[(\[].*", "", words(name))
    return next((part for part, known in CALENDAR.items() if re.fullmatch(known, first)), None)
