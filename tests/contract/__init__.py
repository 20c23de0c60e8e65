"""The contract: every kind of model works with every goal, structure and output, or is refused by name.

To add a kind of model, a goal or a structure, put a file that defines `ROWS` into `models/`, `goals/` or `structures/`.
`rows.py` says what a row holds, and `reference.py` computes the right answers without ctrldesign.

A default run takes a share of the costly cells, chosen so that each row takes part. Set CTRLDESIGN_CONTRACT=all to run
every cell.
"""
