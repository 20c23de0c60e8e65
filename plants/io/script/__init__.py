"""MATLAB text as people type it. It is parsed and its arithmetic is worked out; nothing is executed.

`tokens` splits the text into statements, `statements` follows them, and `expressions` evaluates their right
sides with `arithmetic`, `functions` and `systems`. `history` records where each variable came from, by which
`workspace` tells the plant from the other variables. `typed` reads a single transfer function.
"""

from plants.io.script.workspace import parse

__all__ = ["parse"]
