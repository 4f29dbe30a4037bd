"""When freezing and melting began and ended, from the history of the solid volume."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# Shares of the volume that can melt: a change that is round-off, and one that is a reversal.
ROUND_OFF, REVERSAL = 1e-9, 1e-4
# A year of weather has hundreds of episodes. The first, the last and the largest are listed.
LISTED = 12


@dataclass(frozen=True)
class Episode:
    """A stretch of freezing or of melting. Its times are those of whole steps."""

    freezing: bool
    began: float
    ended: float
    outcome: str
    volume: float  # that froze or melted


def episodes(
    times: Array, volumes: Array, total: float, uncertain: Array | float = 0.0
) -> list[Episode]:
    """Split the history at its turning points. `total` is the volume that can melt.

    A turn counts only if it exceeds what is `uncertain` at one of its two ends.
    """
    turns, extreme, sign = [0], 0, 0.0
    least = np.maximum(uncertain, np.full(len(volumes), REVERSAL * total))
    for k, volume in enumerate(volumes):
        change = volume - volumes[extreme]
        if change * sign > 0:
            extreme = k
        elif abs(change) > min(least[extreme], least[k]):
            turns += [extreme] if sign else []
            extreme, sign = k, np.sign(change)
    result = []
    for first, last in zip(turns, [*turns[1:], extreme], strict=True):
        part = volumes[first : last + 1]
        if total == 0 or abs(part[-1] - part[0]) <= ROUND_OFF * total:
            continue
        began = first + np.flatnonzero(np.abs(part - part[0]) > ROUND_OFF * total)[0] - 1
        ended = first + np.flatnonzero(np.abs(part - part[-1]) > ROUND_OFF * total)[-1] + 1
        share = part[-1] / total
        outcome = f"{share:.1%} solid"
        if min(share, 1 - share) < 1e3 * ROUND_OFF:
            outcome = "all solid" if share > 0.5 else "all liquid"
        elif ended == len(times) - 1:
            outcome += ", and still going on"
        change = float(part[-1] - part[0])
        result.append(Episode(change > 0, times[began], times[ended], outcome, abs(change)))
    return result


def describe(
    times: Array,
    volumes: Array,
    total: float,
    uncertain: Array,
    when: Callable[[float], str],
    has_solidus: bool = True,
) -> list[str]:
    """A sentence for each episode, and one for those that the mesh cannot confirm.

    `when` puts a time into words. With no solidus, as in a soil, some of the solid melts at any
    warming, so nothing is said to begin.
    """
    sure = episodes(times, volumes, total, uncertain)
    largest = sorted(sure[1:-1], key=lambda e: -e.volume)[: LISTED - 2]
    listed = sorted({*sure[:1], *largest, *sure[-1:]}, key=lambda e: e.began)
    lines = [
        f"{'Freezing' if e.freezing else 'Melting'} began at {when(e.began)} and "
        f"{'has reached' if 'going' in e.outcome else 'ended at'} {when(e.ended)}: "
        f"{e.outcome}."
        if has_solidus
        else f"The solid {'grew' if e.freezing else 'shrank'} from {when(e.began)} to "
        f"{when(e.ended)}: {e.outcome}."
        for e in listed
    ]
    if len(listed) < len(sure):
        lines.append(
            f"Of {len(sure)} such episodes, these are the first, the last and the largest. "
            "The chart of the solid volume shows them all."
        )
    if len(episodes(times, volumes, total)) > len(sure):
        lines.append(
            f"The solid volume also changed course by less than {uncertain.max() / total:.2%} of "
            "what can melt. That may be the mesh's doing: refine it at the front to tell."
        )
    return lines
