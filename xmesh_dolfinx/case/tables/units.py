"""What a header, or a note above it, says of a column: its quantity and its unit."""

import re
from functools import cache
from typing import Any

from ...errors import InputError

CELSIUS = 273.15
SYMBOLS = {"C": "°C", "K": "K", "F": "°F"}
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
_SPAN = "(?:" + "|".join([*TIME_WORDS.values()][:-1]) + ")"
_TIME = r"times?|timestamp|datetime|date|clock|elapsed|\w*zeit\w*|datum|temps|tiempo|tempo|tijd"
_END = r"(?![^\W\d_]|[/^²\d-]| ?type)"
_SPELT = re.compile(
    r"(?i)(celsius|centigrade|kelvin|fahrenheit)"
    rf"|(?:[^\x00-\x7f]|\?|deg(?:rees?|s)?\.?|grad|(?<![a-z])o)[ _]?([ckf]){_END}"
)
_LETTER = re.compile(rf"(?i)(?:(?:^|\s)[(\[{{]|\w[(\[{{]|\bin[ _]|\bunits?\W+) ?([ckf]){_END}")
# A last letter is a unit after a word for temperature. After another, it may be a sensor's name.
_SUFFIX = re.compile(r"(.*?)(?:[ _/,.-]+([ckfCKF])|(?<=[a-z])([CKF])|(?<=mp)([ckf]))$")
_WARM = re.compile(r"(?i:te?mp|air|ambient|wall|water|surface)|^T$")
_LAST = r"(?:^|[ _/])((?:[mkKM]?W|kw|[kK]?J|(?i:btu))(?:[ _/·*(].*)?|[mc]m|%)$"
_TENTHS = re.compile(r"(?i)(\bin |[(\[])(0[.,]1|1/10) ?(°|deg|[CKF]\b)|tenths")


def words(name: str) -> str:
    """A header in lower case, with spaces for its underscores and before its inner capitals."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", name).lower().strip()


def time_rank(name: str) -> int:
    """How surely a header's words name the time, from 3 down to 0."""
    text = words(name)
    if re.search(r"\btime ?(steps?|zone|index)\b", text):
        return 0
    if found := re.search(rf"\b({_TIME})\b", text):
        return 2 + (found.start() == 0)
    unit = rf"^{_SPAN}\b(?!/)|(^t| )[(\[] ?{_SPAN} ?[)\]]|^t[ /]+(in )?{_SPAN}$|yymm|hh:?mm"
    return int(name == "t" or bool(re.search(unit, text)))


@cache
def registry() -> Any:
    """Pint's units. They take half a second to load."""
    import pint

    return pint.UnitRegistry()


def unit_of(header: list[str]) -> tuple[str, Any]:
    """The unit that a header gives: as it is written and as Pint has it; or "" and None.

    Engineers write W/m2K for W/(m² K), and mean differences by °C and °F there.
    """
    for k, text in reversed(list(enumerate(header))):
        enclosed = re.findall(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))+)[)\]}]", text)
        last = re.findall(_LAST, text)
        for written in [*last[:1], *enclosed[::-1], *[text] * (k > 0 and "/" in text)]:
            top, *below = re.sub(r"_per_| per |(?<=[WJ])_(?!m-)", "/", written).split("/")
            plain = f"{top} / ({' '.join(below)})" if below else top
            for pattern, usual in (
                (r"(?i)\bbtu", "Btu"),
                (r"(?i)\bk?[wj]\b", lambda unit: unit[0][:-1].lower() + unit[0][-1].upper()),
                (r"KG|\b[CM]?M(?=[23²³K )^]|$)", lambda unit: unit[0].lower()),
                (r"(?<=[mg23²³ ])k\b", "K"),
                (r"(?<=[a-z])\^?(-?[123])", r"**\1 "),
                (r"(?<=[\sa-z²³(·*.-])(?:[°º]|deg ?)?F\b", " degR"),
                (r"(?<=[\sa-z²³(·*.-])(?:[°º]|deg ?)?[CK](?![a-z])", " K"),
                (r"[·⋅._]|-(?!\d)", " "),
            ):
                plain = re.sub(pattern, usual, plain)
            # Pint would work out any sum, and fails in many ways on text that is no unit.
            if re.fullmatch(r"(\*\*-?\d|[^\W\d]|[ %/()⁻]|\*(?!\*)){1,40}", plain):
                try:
                    return written, registry().parse_units(plain)
                except Exception:
                    continue
    return "", None


def quantity(header: list[str]) -> str:
    """What a header's unit is one of: "time", "temperature", "other"; or "" if it gives none."""
    name = " ".join(header)
    # After a word for the time, an H or an S is no henry or siemens.
    cased = name.lower() if time_rank(name) > 1 or re.match(r"(?i)t\b", name) else name
    if re.search(rf"[(\[] ?({_SPAN}|m) ?[)\]]$", cased) and time_rank(name):
        return "time"
    if "/" not in name and _named(name):
        return "temperature"
    if (unit := unit_of(header)[1]) is None or re.search(r"[(\[][CKF][)\]]", name):
        return "temperature" if _named(name) else ""
    return "time" if unit.is_compatible_with("s") else "other"


def si_factor(header: list[str], wanted: tuple[str, ...]) -> tuple[float, str]:
    """What turns a column into the one of the `wanted` units that fits, and its own unit.

    With none wanted, it is turned into SI.
    """
    written, unit = unit_of(header)
    if not wanted and unit is not None:
        return float(f"{(1.0 * unit).to_base_units().m:.14g}"), written
    for si in wanted if unit is not None else ():
        if unit.is_compatible_with(si):
            return float(f"{(1.0 * unit).m_as(si):.14g}"), written
    # One letter in brackets may be a name, as in G(h).
    is_unknown = re.search(r"(?i)\b([km]?(wh?|j|cal)|btu)\b.*/", " ".join(header))
    if len(written) > 1 or is_unknown or quantity(header) == "temperature":
        raise InputError(
            f"its values are headed {' '.join(header)!r}, but must be in "
            f"{' or '.join(si or 'shares of 1' for si in wanted)}. Convert them, or choose "
            'another with column = "...".'
        )
    return 1.0, ""


def _named(text: str) -> set[str]:
    """The units of temperature in a text, but for those of a figure such as "0.1 K"."""
    text = text.replace("℃", "°C").replace("℉", "°F").replace("\u212a", "K")
    if not _TENTHS.search(text):
        text = re.sub(r"(?<![\w.])[\d.,]+ ?(°|deg\w*) ?\w+", "", text)
    spelt = {(word[:1] or letter).upper() for word, letter in _SPELT.findall(text)}
    return spelt or {letter.upper() for letter in _LETTER.findall(text)}


def temperature_unit(
    header: list[str], notes: list[str], key: str | None, usual: str
) -> tuple[str, float]:
    """The unit of a column of temperatures, and the factor of its numbers.

    `key` is the table's `unit`, and `usual` the case's.
    """
    # The notes that count are those that begin with the column's name, or else have it, or all.
    names, name = "|".join(map(re.escape, header)) or "(?!)", " ".join(header)
    for pattern in (rf"(?<!\w)({names})(?!\w)", rf"^\W*({names})(?!\w)"):
        notes = [note for note in notes if re.search(pattern, note) and _named(note)] or notes
    own = set().union(*map(_named, header), {*header[:1], *map(str.upper, header[1:])} & {*SYMBOLS})
    noted, doubtful = set().union(*map(_named, notes)), set()
    for match in filter(None, map(_SUFFIX.match, header if not own else [])):
        stem, letter = match[1], match[2] or match[3] or match[4]
        if "type" not in stem.lower():
            is_unit = _WARM.search(stem) and (stem != "T" or letter.isupper())
            own |= {letter.upper()} if is_unit else set()
            doubtful |= {letter.upper(), usual} if not (is_unit or noted) else set()
    found = own or noted
    if key and found and key not in found:
        raise InputError(
            f"its {'header' if own else 'comment'} says {' and '.join(sorted(found))}, "
            f'but unit = "{key}". Correct one of them.'
        )
    if not key and len(unsure := found | doubtful | (set() if own & noted else noted)) > 1:
        raise InputError(
            f"the temperatures{f' headed {name!r}' * bool(name)} may be in "
            f'{" or ".join(sorted(unsure))}. Say which with unit = "...".'
        )
    if re.search("[/%]", name) and quantity(header) == "other":
        raise InputError(f'{name!r} is no temperature. Choose another with column = "...".')
    tenths = any(map(_TENTHS.search, [*header, *notes * (not own)]))
    return key or next(iter(found), usual), 0.1 if tenths else 1.0


def time_unit(header: list[str], notes: list[str], key: str | None) -> tuple[str, float]:
    """The unit of a column of elapsed times, and its seconds. `key` is the table's `time_unit`."""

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
    if not key and (len(found) > 1 or "months or years" in found):
        raise InputError(
            f"its times may be in {' or '.join(sorted(found))}. Give them in seconds, minutes, "
            'hours or days, and say which with time_unit = "s", "min", "h" or "d".'
        )
    unit = key or next(iter(found), "s")
    return unit, 1.0 if unit == "s" else float(registry().convert(1, unit, "s"))
