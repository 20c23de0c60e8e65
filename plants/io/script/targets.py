"""Which variables a statement may set, told from its tokens alone, whether or not it is understood."""

from collections.abc import Iterator

from plants.io.script.tokens import Token

_INCREMENTS = (["+", "+"], ["-", "-"])  # Octave's A++


def targets_of(tokens: list[Token]) -> Iterator[list[str]]:
    """The variables or fields that a statement assigns to, each as its names up to the first index."""
    kinds = [token.kind for token in tokens]
    if kinds[1:] == ["words"]:  # such as `global D`, or a stray word before an assignment
        words = " ".join(tokens[1].value)
        declared = tokens[0].value in ("global", "persistent", "syms")
        names = tokens[1].value if declared else words.partition("=")[0].split()[-1:] * ("=" in words)
        yield from ([name] for name in names if name.isidentifier())
        return
    if tokens[0][:2] == ("keyword", "catch") and kinds[1:] == ["name"]:
        yield [tokens[1].value]
    paths: list[list[str]] = []
    open_path = False
    brackets: list[str] = []
    in_loop_head = tokens[0].value in ("for", "parfor") if kinds[0] == "keyword" else False
    for index, (token, previous) in enumerate(zip(tokens, ["", *kinds], strict=False)):
        outside = brackets in ([], ["["]) or (in_loop_head and index < 4)
        if token.kind == "name" and outside and previous == ".":
            if open_path:
                paths[-1].append(token.value)
        elif token.kind == "name" and outside:
            paths, open_path = paths if brackets == ["["] else [], True
            paths.append([token.value])
        elif token.kind != ".":
            open_path = False
        if token.kind in ("(", "[", "{"):
            paths = [] if token.kind == "[" and not brackets else paths
            brackets.append(token.kind)
        elif token.kind in (")", "]", "}"):
            brackets.pop()
        elif outside and _assigns(token.kind):
            yield from paths
            paths = []
    if "=" not in kinds and (kinds[:2] in _INCREMENTS or kinds[-2:] in _INCREMENTS):
        yield from paths


def set_in_passing(tokens: list[Token]) -> set[str]:
    """The variables that Octave sets within an expression, as in y = 2 * (x = 3) or y = x++."""
    kinds, names = ["", "", *(token.kind for token in tokens), "stop", "", ""], set()
    for index, token in enumerate(tokens, 2):
        if token.kind == "name":
            in_brackets = kinds[index - 1] == "(" and kinds[index - 2] != "name"
            steps = kinds[index + 1 : index + 3] in _INCREMENTS and kinds[index + 3] in (
                "stop",
                ")",
                "]",
                ",",
                ";",
            )
            if steps or (in_brackets and _assigns(kinds[index + 1])):
                names.add(token.value)
    return names


def right_side(tokens: list[Token]) -> list[Token]:
    """What follows the first assignment sign outside brackets, or else the whole statement."""
    depth = 0
    for position, token in enumerate(tokens):
        depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
        if not depth and _assigns(token.kind):
            return tokens[position + 1 :]
    return tokens


def _assigns(kind: str) -> bool:
    return kind.endswith("=") and kind not in ("==", "~=", "!=", "<=", ">=")


def signature(tokens: list[Token]) -> tuple[list[str], str, list[str]]:
    """The results, the name and the arguments in the first line of a function."""
    kinds = [token.kind for token in tokens]
    start = kinds.index("=") if "=" in kinds[: kinds.index("(") if "(" in kinds else None] else 0
    results, rest = ([t.value for t in part if t.kind == "name"] for part in (tokens[:start], tokens[start:]))
    return results, "".join(rest[:1]), rest[1:]
