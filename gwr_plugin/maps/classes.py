"""Class breaks and colours, the same on the map and in the report. Needs no QGIS."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..engine.for_plugin import Array
from ..wording import number

# From Cynthia Brewer's ColorBrewer schemes RdBu and YlGnBu, both safe for colour blindness.
_NEGATIVE = ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac", "#053061")
_POSITIVE = ("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f")
_AMOUNT = ("#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
DOUBT_COLOUR, NO_VALUE_INK = "#ededed", "#333333"  # the second hatches white
NOT_SIGNIFICANT, NO_ESTIMATE = "not significant", "no estimate"
_MOST_CLASSES, _MOST_SHADES = 8, 6  # more of one hue cannot be told apart in print
_PALEST = 0.12  # of a signed ramp: any paler could be taken for doubt
_TRIMMED_PERCENT = 2


@dataclass(frozen=True)
class Classes:
    """Class i runs from `breaks[i - 1]`, included, to `breaks[i]`. The ends are open."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]
    unused: tuple[int, ...] = ()  # the classes that nothing falls in

    def used_by(self, values: Array) -> Classes:
        used = np.digitize(values[np.isfinite(values)], self.breaks)
        return replace(self, unused=tuple(np.setdiff1d(range(len(self.colours)), used).tolist()))

    @property
    def used(self) -> list[int]:
        return [index for index in range(len(self.colours)) if index not in self.unused]

    def outlying(self, index: Array | int) -> Array:
        """Whether these classes hold outliers, which must stand out."""
        return np.isin(
            index, [k for k, label in enumerate(self.labels) if label.endswith("outlier")]
        )

    def muted(self) -> Classes:
        """Dull, for a pattern that should not catch the eye, but well darker than doubt."""
        greyish = tuple(_shade((colour, "#bdbdbd"), 0.55) for colour in self.colours)
        return replace(self, colours=greyish) if self.breaks else self


WEIGHT_CLASSES = Classes(
    (1e-9, 0.1, 0.25, 0.5, 0.75),
    ("#ffffff", *_AMOUNT),
    ("no weight", "below 0.1", "0.1 to 0.25", "0.25 to 0.5", "0.5 to 0.75", "0.75 to 1"),
)


CONDITION_CLASSES = Classes(
    (10, 20, 30, 100),
    (*_AMOUNT[:3], *_POSITIVE[2:4]),
    ("below 10", "10 to 20", "20 to 30", "30 to 100: strong", "100 and above: severe"),
)


DIRECTION_CLASSES = Classes(
    (45, 135, 225, 315),
    ("#1b9e77", "#d95f02", "#7570b3", "#e6ab02", "#1b9e77"),  # from Dark2
    ("north, to 45°", "east", "south", "west", "north, from 315°"),
)
SHOWN_CLASSES = Classes((1,), (DOUBT_COLOUR, _AMOUNT[3]), (NOT_SIGNIFICANT, "significant"))
RESIDUAL_CLASSES = Classes(
    (-3, -2, -1, 1, 2, 3),
    (_NEGATIVE[4], _NEGATIVE[2], _NEGATIVE[0], "#ece6c2", _POSITIVE[0], _POSITIVE[2], _POSITIVE[4]),
    (
        *("below −3: outlier", "−3 to −2", "−2 to −1", "−1 to 1"),
        *("1 to 2", "2 to 3", "3 and above: outlier"),
    ),
)


def _shade(ramp: tuple[str, ...], share: float) -> str:
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    stops = np.linspace(0, 1, len(ramp))
    return "#" + bytes(int(np.interp(share, stops, channel) + 0.5) for channel in channels.T).hex()


def classify(values: Array, signed: bool, about: float = 0.0, step: float | None = None) -> Classes:
    """Round, equal steps over the middle 96% of the values, so outliers set no break.

    With `signed`, blue is always negative and red positive, and zero is a break if the sign
    changes. `about` takes the place of zero, as 1 does for ratios.
    """
    values = values[np.isfinite(values)] - about
    if not len(values):
        return Classes((), (), ())
    least, most = float(values.min()), float(values.max())
    ramp = (_NEGATIVE if most <= 0 else _POSITIVE) if signed else _AMOUNT
    if most - least <= 1e-9 * max(abs(least), abs(most)):
        return Classes((), (_shade(ramp, 0.5),), (number(about + most),))
    low, high = np.percentile(values, [_TRIMMED_PERCENT, 100 - _TRIMMED_PERCENT])
    low, high = (low, high) if high - low > 1e-9 * max(-low, high) else (least, most)
    diverging = signed and least < 0 < most
    step = step or (
        _round_step(min(low, 0), max(high, 0), _MOST_CLASSES)
        if diverging
        else _round_step(low, high, _MOST_SHADES if signed else _MOST_CLASSES)
    )
    multiples = list(range(math.floor(low / step) + 1, math.ceil(high / step)))
    if diverging:
        multiples = list(range(min([0, *multiples]), max([0, *multiples]) + 1))
        ranks = [*(m - 1 for m in multiples if m <= 0), *(m + 1 for m in multiples if m >= 0)]
        steps = max(max(abs(rank) for rank in ranks) - 1, 2)
        colours = [
            _shade(_NEGATIVE if r < 0 else _POSITIVE, _PALEST + 0.75 * (abs(r) - 1) / steps)
            for r in ranks
        ]
    else:
        shares = np.linspace(_PALEST if signed else 0.0, 0.9, len(multiples) + 1)
        colours = [_shade(ramp, share) for share in (shares[::-1] if ramp is _NEGATIVE else shares)]
    breaks = tuple(float(f"{about + multiple * step:.14g}") for multiple in multiples)
    return Classes(
        breaks,
        tuple(colours),
        _labels(breaks, min(step, about or step), about + least, about + most),
    )


def classify_ratios(ratios: Array) -> Classes:
    """Blue below 1 and red above. Far from 1, each class is a multiple of the one before."""
    logs = np.log(ratios[ratios > 0])
    low, high = (
        np.percentile(logs, [_TRIMMED_PERCENT, 100 - _TRIMMED_PERCENT]) if len(logs) else (0, 0)
    )
    if high - low < math.log(3):
        return classify(ratios, signed=True, about=1.0)
    least = math.exp((max(high, 0) - min(low, 0)) / (_MOST_CLASSES - 1))
    factor = next((f for f in (1.5, 2, 3, 5) if f >= least), 10.0 ** math.ceil(math.log10(least)))
    powers = classify(logs / math.log(factor), signed=True, step=1.0)
    breaks = tuple(float(f"{factor**power:.2g}") for power in powers.breaks)
    if not breaks:
        return classify(ratios, signed=True, about=1.0)
    return Classes(breaks, powers.colours, _between([number(value, 2) for value in breaks]))


def _round_step(low: float, high: float, most: int) -> float:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    steps = (power * factor for factor in (1, 2, 2.5, 5, 10, 20))
    return next(s for s in steps if math.ceil(high / s) - math.floor(low / s) <= most)


def _labels(breaks: tuple[float, ...], step: float, least: float, most: float) -> tuple[str, ...]:
    if not breaks:
        return (f"{number(least)} to {number(most)}",)
    mantissa, _, exponent = f"{step:.1e}".partition("e")
    last_digit = int(exponent) - (1 if mantissa == "2.5" else 0)
    texts = [
        number(value, math.floor(math.log10(abs(value))) - last_digit + 1) if value else "0"
        for value in breaks
    ]
    return _between(texts)


def _between(texts: list[str]) -> tuple[str, ...]:
    between = (f"{low} to {high}" for low, high in zip(texts, texts[1:]))
    return (f"below {texts[0]}", *between, f"{texts[-1]} and above")
