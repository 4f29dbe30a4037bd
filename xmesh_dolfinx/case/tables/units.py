"""The units that a header, or a note above it, names."""

import re

from ...arrays import Array
from ...errors import InputError
from .names import words

CELSIUS = 273.15
SYMBOLS = {"C": "°C", "K": "K", "F": "°F"}
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS["weeks"] = 7 * SECONDS["d"]
TIME_WORDS = {
    "ns": "ns|nanoseconds?",
    "µs": "[µμu]s|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden?",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|std|stunden?|heures?|horas?",
    "d": "d|days?|tage?|jours?",
    "weeks": "weeks?|wk",
    # These have no one length; m may be minutes or months.
    "months or years": r"months?|years?|yrs?|jahre?|(?<=[(\[/])[may]",
}

_END = r"(?![^\W\d_]|[/^²\d-]| ?type)"
_SPELT = re.compile(
    r"(celsius|centigrade|kelvin|fahrenheit)"
    rf"|(?:[^\x00-\x7f]|\?|deg(?:rees?|s)?\.?|grad|(?<![a-z])o)[ _]?([ckf]){_END}",
    re.IGNORECASE,
)
_LETTER = re.compile(
    rf"(?:(?:^|\s)[(\[{{]|\w[(\[{{]|\bin[ _]|\bunits?\W+) ?([ckf]){_END}", re.IGNORECASE
)
# A last letter is a unit after a word for temperature. After another, it may be a sensor's name.
_SUFFIX = re.compile(r"(.*?)(?:[ _/,.-]+([ckfCKF])|(?<=[a-z])([CKF])|(?<=mp)([ckf]))$")
_TEMPERATURE = re.compile(r"(?i:te?mp|air|ambient|wall|water|surface)|^T$")
_TENTHS = re.compile(r"(\bin |[(\[])(0[.,]1|1/10) ?(°|deg|[CKF]\b)|tenths", re.IGNORECASE)

_PREFIXES = {"": 1.0, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6}
_POWER = re.compile(r"(?<![A-Za-z])([mkM]?)W(?:[ /_(·*]+([mc]?)m\^?[-⁻]?([23²³]?))?(?![a-z])")
_LENGTH = re.compile(r"(?:[(\[_/]|\bin |\s)([mc])m[)\]]?$")
_FOREIGN = re.compile(r"(?<![A-Za-z])(?:[kM]?(?:J|Wh|cal)|(?i:btu|inch(es)?|ft))(?![A-Za-z])")


def convert(values: Array, given: str, wanted: str) -> Array:
    """Temperatures in another unit, without the round-off that the offsets leave."""
    if given == wanted:
        return values
    celsius = {"C": values, "K": values - CELSIUS, "F": (values - 32) / 1.8}[given]
    return (celsius + CELSIUS * (wanted == "K")).round(10)


def _named(text: str) -> set[str]:
    """The units of temperature in a text, but for those of a figure such as "0.1 K"."""
    text = text.replace("℃", "°C").replace("℉", "°F").replace("\u212a", "K")
    text = (
        re.sub(r"(?<![\w.])[\d.,]+ ?(°|deg\w*) ?\w+", "", text)
        if not _TENTHS.search(text)
        else text
    )
    spelt = {(word[:1] or letter).upper() for word, letter in _SPELT.findall(text)}
    return spelt or {letter.upper() for letter in _LETTER.findall(text)}


def _about(header: list[str], notes: list[str]) -> list[str]:
    """The notes that begin with a column's name, or else those that have it, or else all."""
    names = "|".join(map(re.escape, header)) or "(?!)"
    for pattern in (rf"^\W*({names})(?!\w)", rf"(?<!\w)({names})(?!\w)"):
        if found := [note for note in notes if re.search(pattern, note) and _named(note)]:
            return found
    return notes


def temperature_unit(
    header: list[str], notes: list[str], key: str | None, usual: str
) -> tuple[str, float]:
    """The unit of a column of temperatures, and the factor of its numbers.

    `key` is the table's `unit`, and `usual` the case's.
    """
    notes = _about(header, notes)
    own = set().union(*map(_named, header)) | {
        h.upper() for h in header[1:] if h.upper() in SYMBOLS
    }
    own |= {header[0]} & set(SYMBOLS) if header else set()
    noted, doubtful = set().union(*map(_named, notes)), None
    for match in filter(None, map(_SUFFIX.match, header if not own else [])):
        stem, letter = match[1], match[2] or match[3] or match[4]
        if (
            _TEMPERATURE.search(stem)
            and (stem != "T" or letter.isupper())
            and "type" not in stem.lower()
        ):
            own.add(letter.upper())
        elif not noted and "type" not in stem.lower():
            doubtful = letter.upper()
    found, name = own or noted, " ".join(header)
    if key and found and key not in found:
        raise InputError(
            f"its {'header' if own else 'comment'} says {' and '.join(sorted(found))}, "
            f'but unit = "{key}". Correct one of them.'
        )
    unsure = (
        found | (noted if not own & noted else set()) | ({doubtful, usual} if doubtful else set())
    )
    if not key and len(unsure) > 1:
        raise InputError(
            f"the temperatures{f' headed {name!r}' * bool(name)} may be in "
            f'{" or ".join(sorted(map(str, unsure)))}. Say which with unit = "...".'
        )
    if _POWER.search(name) and not found and "/" in name:
        raise InputError(f'{name!r} is no temperature. Choose another with column = "...".')
    tenths = any(map(_TENTHS.search, [*header, *notes * (not own)]))
    return key or next(iter(found), usual), 0.1 if tenths else 1.0


def time_unit(header: list[str], notes: list[str], key: str | None) -> str:
    """The unit of a column of elapsed times. `key` is the table's `time_unit`."""

    def named(text: str, before: str) -> set[str]:
        return {u for u, known in TIME_WORDS.items() if re.search(rf"{before}({known})\b", text)}

    name = " ".join(header)
    found = named(words(name), r"(?:[(\[/] ?|\bin )") or named(words(name), r"(?<![\w'])")
    before = r"\b(?:t|times?|zeit)\b(?: units?| is| are| given)*(?:\W*[(\[/:=,] ?| in )"
    found = found or set().union(*(named(words(note), before) for note in notes))
    if key and found and key not in found and name[-3:].lower() != "(m)":
        raise InputError(
            f'its times are headed in {" and ".join(sorted(found))}, but time_unit = "{key}". '
            "Correct one of them."
        )
    if not key and (len(found) > 1 or not found <= set(SECONDS)):
        raise InputError(
            f"its times may be in {' or '.join(sorted(found))}. Give them in seconds, minutes, "
            'hours or days, and say which with time_unit = "s", "min", "h" or "d".'
        )
    return key or next(iter(found), "s")


def si_factor(header: list[str]) -> tuple[float, str]:
    """What turns a power, a flux or a length into SI units, and the unit that it is headed with."""
    name = " ".join(header)
    if foreign := _FOREIGN.search(name):
        raise InputError(f"its values are headed in {foreign[0]}. Convert them to W and m.")
    if power := _POWER.search(name):
        exponent = {"": 1, "2": 2, "²": 2, "3": 3, "³": 3}[power[3] or ""]
        return _PREFIXES[power[1]] / _PREFIXES[power[2] or ""] ** exponent, power[0]
    length = _LENGTH.search(name)
    return (_PREFIXES[length[1]], length[1] + "m") if length else (1.0, "")
