"""Where each variable came from and how it was used, told from the tokens, so also where it has no value."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

from plants.io.conventions import is_closed_loop_name, is_controller_name, is_plant_name
from plants.io.script.functions import FUNCTIONS
from plants.io.script.tokens import Token, calls, closing, lone_name, names_in, spelled, split_arguments

ROLE_NAME = re.compile(r"[a-e][12]{0,2}|ts|dt|num|den|nmeas|ncon", re.IGNORECASE)
_FIELD = re.compile(r"(?<= )\w++(?: \. \w++)+")


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CONSTRUCTORS = _names("ss dss tf zpk")
_CONVERSIONS = _names("ss tf zpk minreal c2d d2c d2d ssdata canon ss2ss compreal modalreal prescale balreal")
_SYSTEM_MAKERS = _CONVERSIONS - {"ssdata"} | _names(
    "dss filt frd uss genss idss idtf sparss mechss series parallel feedback append connect lft augw augstate "
    "pade absorbDelay delayss thiran balred modred reduce sminreal xperm stack pck ltisys mksys mktito rss drss "
    "linearize ssest tfest n4sid pid pidstd"
)
_DESIGNS = _names(
    "lqr dlqr lqrd lqry lqi lqe dlqe lqg lqgreg lqgtrack kalman place acker estim reg pid pidstd pidtune "
    "hinfsyn h2syn mixsyn ncfsyn loopsyn musyn dksyn hinfstruct systune looptune rlocfind makeweight sumblk"
)
_ANALYSES = _names(
    "step impulse initial lsim stepinfo lsiminfo bode bodemag nyquist nichols sigma margin allmargin diskmargin "
    "rlocus pzmap pole zero tzero eig svd damp dcgain bandwidth norm hinfnorm freqresp evalfr ctrb obsv gram "
    "hsvd isstable order size tfdata zpkdata ssdata dssdata get stepplot bodeplot sigmaplot roots rank care dare "
    "lyap ldl schur"
)
_DISCRETIZERS = _names("c2d c2dm lqrd")
_OF_DISCRETE_MATRICES = _names("dlqr dlqe dare idare dlyap dstep dimpulse dlsim dinitial dbode")
_OF_CONTINUOUS_MATRICES = _names("lqr lqrd lqe care icare lyap c2d c2dm step impulse initial lsim bode")
_OF_PLANTS = _names("pidtune mixsyn ncfsyn loopsyn augw")  # Their first argument is the plant.
_SIZES = _names("size length numel")
_DISPLAYS = _names("disp display fprintf printf")


class SystemGuess(IntEnum):
    """Whether an expression that has no value gives a system."""

    NO = 0
    PERHAPS = 1  # an unknown function of a system
    YES = 2


@dataclass(frozen=True)
class Origin:
    """The assignment that gave a variable its value. Assignments are known by their numbers."""

    number: int
    model: int  # the assignment that made the system of which this is another form, or else its own
    sources: frozenset[int] = frozenset()  # the variables with a role's name that it was computed from
    blocks: frozenset[int] = frozenset()  # those of them that were passed whole to ss or tf
    guess: SystemGuess = SystemGuess.NO
    is_plain: bool = False  # made by one constructor, and at most converted since
    is_designed: bool = False  # comes from lqr, pid or the like: a controller or a closed loop
    is_named_designed: bool = False  # the same, by the names alone
    is_closed: bool = False  # has passed through `feedback`
    is_unity_loop: bool = False  # feedback(L, 1) itself
    is_analysis: bool = False  # a result of eig, step or the like


class AssignmentHistory:
    def __init__(self) -> None:
        self.origins: dict[str, Origin] = {}
        self.assigned: list[str] = []  # the variable of each assignment
        self.used: set[int] = set()
        # For a variable with a role's name, the other names in the statements that use it in this way:
        self.used_as_part: defaultdict[int, set[str]] = defaultdict(set)
        self.used_as_step: defaultdict[int, set[str]] = defaultdict(set)
        self.discretizes: set[int] = set()
        self.used_as_discrete: set[int] = set()  # the A of dlqr(A, B, Q, R), x = A*x + ... and the like
        self.used_as_continuous: set[int] = set()  # the A of lqr(A, B, Q, R) and the like
        self.used_as_input: set[int] = set()  # the E of [B E] and A*x + E*w
        self.designed_for: set[int] = set()  # the G of pidtune(G, 'PI') and the like
        self.used_fields: set[str] = set()  # such as p.D, other than as a part of a system

    def number(self, name: str) -> int:
        return self.origins[name].number if name in self.origins else -1

    def note_uses(self, tokens: list[Token]) -> None:
        """Record how an expression uses the variables that may be a D, an E or a sample time."""
        if _called(tokens) in _DISPLAYS:
            return
        names = names_in(tokens)
        self.used.update(map(self.number, names))
        for uses, functions in (
            (self.used_as_discrete, _OF_DISCRETE_MATRICES),
            (self.used_as_continuous, _OF_CONTINUOUS_MATRICES),
            (self.designed_for, _OF_PLANTS),
        ):
            if names & functions:
                uses.update(self.number(lone_name(arguments[0])) for _, arguments in calls(tokens, functions))
        text = spelled(tokens)
        if "." in text:
            parts = {spelled(each) for _, arguments in calls(tokens, _CONSTRUCTORS) for each in arguments[2:]}
            fields = (field for field in _FIELD.findall(text) if f" {field} " not in parts)
            self.used_fields.update(field.replace(" ", "") for field in fields)
        watched = [name for name in names if ROLE_NAME.fullmatch(name) and name[0] not in "AaBbCc"]
        if not watched:
            return
        whole = {
            lone_name(each)
            for _, arguments in calls(tokens, _CONSTRUCTORS | {"ss2tf"})
            for each in arguments[2:]
        }
        periods = {
            n for _, arguments in calls(tokens, _DISCRETIZERS) for a in arguments[1:] for n in names_in(a)
        }
        for name in watched:
            number = self.number(name)
            # As in step(A, B, C, D), [A B; -C -D], y = C*x + D*u and D - C*inv(A)*B.
            feeds_through = name[0] in "Dd" and re.search(
                rf" [Cc]\w* , (?:- )?{name} [,)\]]| [Cc]\w* \* [^,]{{1,200}} \+ {name} (?:\* |$)"
                rf"|^ {name} [-+] C [*/] ",
                text,
            )
            if name == "E" and re.search(r" \[ B , E \]| \[ E , B \]| B \* [^,]{1,200} \+ E \* ", text):
                self.used_as_input.add(number)
            if name in whole or feeds_through:
                self.used_as_part[number] |= names
            if f" {name} * " in text or f" * {name} " in text:
                self.used_as_step[number] |= names
            if name in periods:
                self.discretizes.add(number)

    def record(self, name: str, right: list[Token], guess: SystemGuess, keeps_rest: bool) -> None:
        """`name` is assigned from `right`; with `keeps_rest`, only in part or only perhaps."""
        number, names = len(self.assigned), names_in(right)
        mentioned = names | {name} if keeps_rest else names
        parents = {each: self.origins[each] for each in mentioned if each in self.origins}
        functions = names - parents.keys()
        whole = {lone_name(each) for _, arguments in calls(right, _CONSTRUCTORS) for each in arguments}
        sized = _only_sized(right) - {name} if names & _SIZES else set()
        feeding = {each: origin for each, origin in parents.items() if each not in sized}
        sources = {origin.number for each, origin in feeding.items() if ROLE_NAME.fullmatch(each)}
        blocks = sources & set(map(self.number, whole))
        if [token.value for token in right[:3] if token.kind in ("name", "*")] == ["A", "*", name]:
            self.used_as_discrete.add(self.number("A"))
        for origin in feeding.values():
            sources |= origin.sources
            blocks |= origin.blocks
        core = [] if keeps_rest else _unconverted(right)
        original = self.origins.get(lone_name(core))
        is_system, called = guess > SystemGuess.NO, _called(right)
        closes = "feedback" in functions or (called == "ss" and any(map(is_controller_name, names - {"C"})))
        named = is_controller_name(name) or (is_closed_loop_name(name) and closes)
        self.origins[name] = Origin(
            number,
            original.model if original else number,
            self._current(sources),
            self._current(blocks),
            guess,
            is_plain=original.is_plain if original else _called(core) in _CONSTRUCTORS,
            is_designed=bool(functions & _DESIGNS) or any(each.is_designed for each in parents.values()),
            is_named_designed=(is_system and named)
            or any(each.is_named_designed for each in parents.values()),
            is_closed="feedback" in functions or any(each.is_closed for each in parents.values()),
            is_unity_loop=original.is_unity_loop if original else _is_unity_loop(core),
            is_analysis=called in _ANALYSES or called in _DESIGNS,
        )
        if is_system and is_plant_name(name):
            self.origins[name] = replace(self.origins[name], is_named_designed=False)
        self.assigned.append(name)

    def _current(self, numbers: set[int]) -> frozenset[int]:
        """The assignments without those that were overwritten, so that the sets stay small."""
        return frozenset(number for number in numbers if self.number(self.assigned[number]) == number)


def guess_system(tokens: list[Token], of_variable: Callable[[list[str]], SystemGuess | None]) -> SystemGuess:
    """Whether an expression gives a system.

    `of_variable` answers for a variable or a field, and gives None for a name that is no variable.
    """
    guess, position = SystemGuess.NO, 0
    while position < len(tokens) and tokens[position].kind != "@":
        token, position = tokens[position], position + 1
        if token.kind != "name":
            continue
        path = [token.value]
        while [each.kind for each in tokens[position : position + 2]] == [".", "name"]:
            path, position = [*path, tokens[position + 1].value], position + 2
        found, inner = of_variable(path), []
        if position < len(tokens) and tokens[position].kind == "(":
            inner, position = tokens[position + 1 : (end := closing(tokens, position))], end + 1
        if found is None and path[0] in _SYSTEM_MAKERS:
            found = SystemGuess.YES
        elif found is None and path[0] in ("inv", "blkdiag", "exp"):
            found = guess_system(inner, of_variable)
        elif found is None and path[0] not in _ANALYSES and path[0] not in FUNCTIONS:
            found = min(guess_system(inner, of_variable), SystemGuess.PERHAPS)
        guess = max(guess, found or SystemGuess.NO)
    return guess


def _called(tokens: list[Token]) -> str:
    """The function of which the tokens are one call."""
    is_call = [token.kind for token in tokens[:2]] == ["name", "("] and closing(tokens, 1) == len(tokens) - 1
    return tokens[0].value if is_call else ""


def _only_sized(tokens: list[Token]) -> set[str]:
    """The names of which an expression takes the size alone."""
    sized = Counter(lone_name(arguments[0]) for _, arguments in calls(tokens, _SIZES))
    mentions = Counter(token.value for token in tokens if token.kind == "name")
    return {name for name, count in sized.items() if mentions[name] == count}


def _is_unity_loop(tokens: list[Token]) -> bool:
    back = split_arguments(tokens, 1)[1:2] if _called(tokens) == "feedback" else []
    return [spelled(each) for each in back] == [" number "] and back[0][0].value == 1


def _unconverted(tokens: list[Token]) -> list[Token]:
    """The expression inside any conversions, such as the sys of c2d(tf(sys), Ts)."""
    while (name := _called(tokens)) in _CONVERSIONS:
        first, *others = split_arguments(tokens, 1)
        if others and name in _CONSTRUCTORS:
            break
        tokens = first
    return tokens
