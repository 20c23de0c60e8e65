"""The linear systems of MATLAB text.

`model` is the value, `connections` its arithmetic, `properties` what `sys.name` reads and sets,
`sampling` its discretization, and `toolbox` the functions of the Control System Toolbox.
"""
