"""Messages are written for Python. This is the one place that puts them in the command line's terms.

A message names an argument as `max_gain`, in backquotes, or with a value: order=1, pick="sys2", stable_controller=True.
"""

import re

# What has no flag of its own name.
PHRASES = {
    r"export\(\.\.\., dt=T\)": "--export-dt T",
    r"dt=True or dt=0\b": "--discrete or --continuous",
    r"\bwith dt=0\b(?!\.\d)": "with --continuous",
    r"\bor dt=T\b": "or --dt T",
    r"plant\.sample\(T\)": "--sample T",
    r"Plant\.from_system\(system, nmeas=(\S+), ncon=(\S+?)\)": r"--nmeas \1 --ncon \2",
    r"subject_to=\[Margins\(.*?, gain_db=(\d+), phase_deg=(\d+)\)\]": (
        r'a [[constraint]] in a spec with goal = "margins", gain_db = \1 and phase_deg = \2'
    ),
    r"subject_to=\[HinfNorm\(loop\.KS\) <= ([^\]]+)\]": r"a spec's [[constraint]] at_most = \1 on the channel KS",
    r"subject_to=\[Spectral(\w+)\(.*?\) <= \.\.\.\]": "a spec's [[constraint]] on the poles",
    r"give Loop\(plant\)": "add --loop",
    r"give the plant itself": "add --no-loop",
    r"\bLoop\(plant\)": "a spec's loop",
    r"\bSpectralAbscissa\b": "spectral-abscissa",
    r"\bSpectralRadius\b": "spectral-radius",
    r"\bPseudospectralAbscissa\b": "pseudospectral-abscissa",
    r"\bPseudospectralRadius\b": "pseudospectral-radius",
}
ARGUMENTS = (
    "against|check_on|limits|method|"
    "bandwidth|eps|every_measure|gain_penalty|initial|max_effort|max_gain|max_iter|max_order|max_time|ms|mt|ncon|nmeas|"
    "order|overshoot|pick|precision|problems|restarts|settling_time|solver|sparse|stable_controller|starts|"
    "state_feedback|structure|vary"
)
VALUE = r"""True\b|"[^"]*"|\.\.\.|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\.?\w)|[A-Z]+\b"""
ARGUMENT = re.compile(rf"`(?P<bare>{ARGUMENTS})`|(?<![\w/.'\"-])(?P<name>{ARGUMENTS})=(?P<value>{VALUE})")


def with_flags(message: str) -> str:
    for phrase, replacement in PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return ARGUMENT.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    flag, value = "--" + (match["bare"] or match["name"]).replace("_", "-"), match["value"]
    if value in (None, "True"):
        return flag
    plain = re.fullmatch(r'"([\w.,=]+)"', value)  # which a shell takes without quotes
    return f"{flag} {plain[1] if plain else value}"
