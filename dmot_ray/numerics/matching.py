"""Maximum-gain matching on a sparse bipartite graph, in which rows may stay unmatched.

Shortest augmenting paths (Jonker and Volgenant, 1987), with one free dummy column for each row.
SciPy's solvers cannot be called from a kernel. The cost follows the size of the connected groups,
not of the whole problem.
"""

from typing import Any

import numpy as np

from dmot_ray.numerics.compile import helper, inlined, leaf
from dmot_ray.numerics.records import Record, Table
from dmot_ray.numerics.types import Floats, Ints

_UNSEEN, _REACHED, _SETTLED = range(3)


class Column(Record):
    """What the search for a path keeps of one column.

    Attributes:
        price: Its dual variable.
        owner: The row that has it, or -1.
        state: In the present search.
        distance: The length of the shortest path to it so far.
        via_row: The row before it on that path; as `via_edge` is the edge.
        reached: In row k of the table, the column that the search reached k-th.
    """

    price: float
    owner: int
    state: int
    distance: float
    via_row: int
    via_edge: int
    reached: int


_COLUMN = Column.dtype()


@helper
def matching_workspace(columns: int) -> Table[Column]:
    """Allocate what `match` needs for up to `columns` columns. It can be used again and again."""
    table: Any = np.empty(columns, _COLUMN)
    for c in range(columns):
        table[c].price, table[c].owner, table[c].state = 0.0, -1, _UNSEEN
    return table  # type: ignore[no-any-return]


@inlined
def _cheapest(first: int, end: int, column: Ints, gain: Floats, columns: Table[Column]) -> int:
    """Return the edge that gains most beyond its column's price, or -1 if none gains."""
    best = -1
    least = 0.0
    for edge in range(first, end):
        cost = columns[column[edge]].price - gain[edge]
        if gain[edge] > 0.0 and cost < least:
            best = edge
            least = cost
    return best


@leaf
def match(
    rows: int, start: Ints, column: Ints, gain: Floats, chosen: Ints, columns: Table[Column]
) -> None:
    """Set `chosen[r]` to the edge that row r takes, or to -1.

    Row r has the edges `start[r]` to `start[r + 1]`. Edges with no positive gain are never taken.
    """
    for source in range(rows):
        # Dijkstra's search from a new row, to a free column or to the exit of a row that gives up.
        chosen[source] = -1
        best = _cheapest(start[source], start[source + 1], column, gain, columns)
        if best < 0:
            continue
        if columns[column[best]].owner < 0:  # The search would end at once.
            columns[column[best]].owner = source
            chosen[source] = best
            continue
        row, base, reached = source, 0.0, 0
        exit_row, exit_distance = source, 0.0
        while True:
            for edge in range(start[row], start[row + 1]):
                c = columns[column[edge]]
                if gain[edge] > 0.0 and c.state != _SETTLED:
                    if c.state == _UNSEEN:
                        c.state, c.distance, columns[reached].reached = (
                            _REACHED,
                            np.inf,
                            column[edge],
                        )
                        reached += 1
                    through = base - gain[edge] + c.price
                    if through < c.distance:
                        c.distance, c.via_row, c.via_edge = through, row, edge
            end, length = -1, exit_distance
            for k in range(reached):
                c = columns[columns[k].reached]
                if c.state == _REACHED and c.distance < length:
                    end, length = columns[k].reached, c.distance
            if end < 0 or columns[end].owner < 0:
                break
            columns[end].state, row = _SETTLED, columns[end].owner
            base = length + gain[chosen[row]] - columns[end].price
            if base < exit_distance:
                exit_row, exit_distance = row, base
        for k in range(reached):  # New prices keep every reduced cost at 0 or more.
            c = columns[columns[k].reached]
            if c.state == _SETTLED:
                c.price += length - c.distance
            c.state = _UNSEEN
        if end < 0 and exit_row != source:
            end = column[chosen[exit_row]]
            chosen[exit_row] = -1
        while end >= 0:  # Each row on the path moves to the next column.
            row = columns[end].via_row
            previous = chosen[row]
            columns[end].owner, chosen[row] = row, columns[end].via_edge
            end = column[previous] if previous >= 0 else -1
    for row in range(rows):
        if chosen[row] >= 0:
            columns[column[chosen[row]]].owner, columns[column[chosen[row]]].price = -1, 0.0
