"""What engineers' names for their systems say. They settle a choice only where they agree."""

import re

_PLANT = re.compile(r"(?i:.*plant.*|process|model|sys(?:tem)?(?:_?(?:ss|tf|ol))?)|[GP](?:_?[ps0]|_?nom)?")
_LIKELY_PLANT = re.compile(r"(?i:sys|model|motor).*|[GP].*")
_CONTROLLER_OR_WEIGHT = re.compile(
    r"[CK](?:_?(?:\d+|[csz]|pid?|pd|lead|lag))?|G_?c\d*|W_?\w{1,4}"
    r"|(?i:.*(?:controller|compensator|weight).*|ctrl\w*|pid\w*)"
)
_CLOSED_LOOP = re.compile(r"[ST](?:_?\d+)?|(?i:.*(?:closed|cl(?![a-z])|clp|_fb|feedback).*)")


def is_plant_name(name: str) -> bool:
    return bool(_PLANT.fullmatch(name)) and not is_controller_name(name) and not is_closed_loop_name(name)


def is_likely_plant_name(name: str) -> bool:
    return is_plant_name(name) or bool(_LIKELY_PLANT.fullmatch(name))


def plant_likeness(name: str) -> int:
    """How much a name sounds like a plant's: 2 for a usual name such as G, 1 for one such as G1, and else 0."""
    return 0 if is_closed_loop_name(name) else is_plant_name(name) + is_likely_plant_name(name)


def is_controller_name(name: str) -> bool:
    """Whether a name is usual for a controller or a weight. Neither is a part of the plant."""
    return bool(_CONTROLLER_OR_WEIGHT.fullmatch(name))


def is_closed_loop_name(name: str) -> bool:
    return bool(_CLOSED_LOOP.fullmatch(name))
