"""From goals to a controller.

`request` checks what was asked, and `formulation` makes problems of it. `search` chooses the runs, `run` makes
one, and `ranking` orders what they find; `limits` holds their numbers. `final_check` recomputes the best, and
`explanation` describes it.
"""

from ctrldesign.synthesis.entry import design

__all__ = ["design"]
