"""Terms that read a table of the plant's frequency response in the place of its states."""

from functools import partial

from plants.measures.barriers.tabulated import TableBarrier
from plants.measures.tabulated import ResponseTable
from plants.problems.terms import Block, Term


def table_term(table: ResponseTable, weight: float = 1.0, limit: float = 0.0) -> Term:
    """weight (peak - limit), for a controller of any order. It is infinite unless the loop is stable."""
    return Term(Block(), table, weight, limit, partial(TableBarrier, table))
