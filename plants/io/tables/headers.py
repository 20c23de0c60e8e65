"""What a column's header says: the quantity, its unit, and the trace that it belongs to."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum


class Quantity(StrEnum):
    FREQUENCY = "frequency"
    MAGNITUDE = "magnitude"
    PHASE = "phase"
    REAL = "real part"
    IMAGINARY = "imaginary part"
    COHERENCE = "coherence"
    TIME = "time"


@dataclass(frozen=True)
class Unit:
    """A unit of a quantity, with its size in rad/s, radians or seconds."""

    quantity: Quantity
    size: float = 1.0
    is_decibel: bool = False


_HERTZ = 2 * math.pi
_UNITS = {
    "hz hertz cps": Unit(Quantity.FREQUENCY, _HERTZ),
    "mHz": Unit(Quantity.FREQUENCY, 1e-3 * _HERTZ),
    "khz": Unit(Quantity.FREQUENCY, 1e3 * _HERTZ),
    "MHz MHZ": Unit(Quantity.FREQUENCY, 1e6 * _HERTZ),
    "ghz": Unit(Quantity.FREQUENCY, 1e9 * _HERTZ),
    "rpm cpm": Unit(Quantity.FREQUENCY, _HERTZ / 60),
    "rad/s": Unit(Quantity.FREQUENCY),
    "krad/s": Unit(Quantity.FREQUENCY, 1e3),
    "rad/min": Unit(Quantity.FREQUENCY, 1 / 60),
    "db decibel decibels": Unit(Quantity.MAGNITUDE, is_decibel=True),
    "abs absolute lin linear ratio v/v": Unit(Quantity.MAGNITUDE),
    "deg degs degree degrees grad grados degres gradi \N{DEGREE SIGN}": Unit(Quantity.PHASE, math.pi / 180),
    "rad rads radian radians": Unit(Quantity.PHASE),
    "re real realteil reel reelle": Unit(Quantity.REAL),
    "im imag imaginary imaginarteil imaginaerteil imaginaire imaginaria": Unit(Quantity.IMAGINARY),
    "coh coherence koharenz kohaerenz coherencia": Unit(Quantity.COHERENCE),
    "ns nanoseconds": Unit(Quantity.TIME, 1e-9),
    "us \N{GREEK SMALL LETTER MU}s usec micros microseconds": Unit(Quantity.TIME, 1e-6),
    "ms msec millis millisecond milliseconds": Unit(Quantity.TIME, 1e-3),
    "s sec secs second seconds sek sekunden secondes segundos": Unit(Quantity.TIME),
    "min mins minute minutes minuten minutos": Unit(Quantity.TIME, 60),
    "h hr hrs hour hours std stunden heures horas": Unit(Quantity.TIME, 3600),
    "d day days": Unit(Quantity.TIME, 86_400),
}
UNITS = {word: unit for words, unit in _UNITS.items() for word in words.split()}
_NAMES = {
    Quantity.PHASE: r"phase\w*|phas?|phs|phi|fase|faza|angle|ang|arg|winkel|dephasage|\u03c6|位相|相位|фаза",
    Quantity.MAGNITUDE: r"mag|magn\w*|gain|amp|ampl\w*|betrag\w*|verstarkung|modul[eo]|modulus|ganancia|guadagno",
    Quantity.FREQUENCY: r"f|fre[qck]\w*|frq|w|omega|\u03c9|kreisfrequenz|pulsation|周波数|频率|частота",
    Quantity.TIME: r"t|times?|timestamp|datetime|date|elapsed|epoch|\w*zeit|zeitstempel|temps|ti?empo|tij?d",
}
_RADIANS_PER_SECOND = re.compile(
    r"(?i)rad(?:ian)?s?[ _]*(?:/|per|p|_)?[ _]*(?<!rad(?=s\b))s(?:ec(?:ond)?)?(?:\^?-1)?(?![a-z])"
)
_WORD = re.compile(
    r"k?rad/(?:s|min)|[Vv]/[Vv]|dB[a-zA-Z]*|[kmMG]?Hz|\N{DEGREE SIGN}(?![CFK])|[A-Z]?[a-z]+\d*|[^\W_a-z]+(?![a-z])"
)
_BRACKETED = re.compile(r"[(\[{<\u3010]\s*([^()\[\]{}<>\u3011]*?)\s*[)\]}>\u3011]\s*$")


def unit_named(word: str) -> Unit | None:
    """The unit that a word names, in any letter case but that which tells mHz from MHz."""
    word = _normalized(word).strip(" ()[]{}<>")
    return UNITS.get(word) or UNITS.get(word.lower())


@dataclass(frozen=True)
class Header:
    """A header taken apart. `quantity` and `unit` are None where it does not state them."""

    quantity: Quantity | None
    unit: Unit | None
    label: str  # its other words, such as "CH1"
    is_named: bool  # A word names the quantity, and not only the unit.

    @classmethod
    def parse(cls, text: str) -> "Header":
        text = _normalized(text)
        words = _WORD.findall(text.replace("dB", " dB"))
        names = {word: kind for word in words for kind in _NAMES if re.fullmatch(_NAMES[kind], word.lower())}
        units = {word: unit for word in words if (unit := unit_named(word))}
        if re.search(r"\|.+\|", text):
            names["|"] = Quantity.MAGNITUDE
        if len(words) == 1 and len(text) == 1:  # A lone h or d is a signal, and not hours or days.
            units = {word: unit for word, unit in units.items() if unit.quantity is not Quantity.TIME}
        stated = {unit.quantity for unit in units.values()}
        parts = stated & {Quantity.REAL, Quantity.IMAGINARY, Quantity.COHERENCE}
        named = [kind for kind in _NAMES if kind in names.values()]
        # A letter such as f or w may name the response, as in "W (dB)" or "|H(f)|", so a unit counts for more.
        agreed = [kind for kind in named if kind in stated]
        worded = [
            kind
            for kind in named
            if any(len(word) > 1 or word == "|" for word in names if names[word] is kind)
        ]
        others = [unit.quantity for unit in reversed(units.values())]
        quantity = next(iter([*sorted(parts), *agreed, *worded, *others, *named]), None)
        unit = next((unit for unit in reversed(units.values()) if unit.quantity is quantity), None)
        bracketed = found[1] if (found := _BRACKETED.search(text)) else None
        if unit is None and quantity is Quantity.PHASE and bracketed in ("*", "o", "?", "\ufffd"):
            unit = UNITS["deg"]  # a degree sign that the file's encoding lacks
        if (
            unit is None
            and quantity is Quantity.MAGNITUDE
            and re.fullmatch(r"(?!.*dB).+/.+|[-1]", bracketed or "")
        ):
            unit = UNITS["abs"]  # a ratio of units, such as m/N
        rest = [
            word
            for word in words
            if word not in names and word not in units and word not in ("in", "en", "part")
        ]
        return cls(quantity, unit, " ".join(rest), quantity in named)


def _normalized(text: str) -> str:
    """The text without accents and full-width forms, and with one spelling of rad/s and of the degree sign."""
    text = text.replace("\N{MASCULINE ORDINAL INDICATOR}", "\N{DEGREE SIGN}").replace(
        "\u00c2\u00b0", "\N{DEGREE SIGN}"
    )
    text = "".join(
        letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
    )
    return _RADIANS_PER_SECOND.sub(
        "rad/s", text.replace("\N{MINUS SIGN}", "-").replace("\N{MIDDLE DOT}", " ")
    )
