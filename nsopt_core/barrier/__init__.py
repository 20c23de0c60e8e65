"""Path following for the least maximum of many smooth pieces.

The problem is to minimise a level that every piece of the objective stays below, while every piece of a constraint
stays below its limit. `problem` says what the method needs to know of it, `path` is the method, and `_steps` has
its damped steps.
"""
