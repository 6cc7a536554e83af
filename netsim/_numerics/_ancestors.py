"""Passing values back through a graph in which each row descends from earlier ones."""

from ._arrays import Array, Indices
from ._compiled import matrix_kernel


@matrix_kernel
def hand_minima_back(parents: Indices, table: Array) -> None:
    """Lower each entry to the least of its column over all that descend from its row.

    `parents` has a row for each of `table`'s, with the numbers of earlier rows, or −1 for none.
    """
    for row in range(len(table) - 1, -1, -1):
        for k in range(parents.shape[1]):
            parent = parents[row, k]
            for column in range(table.shape[1] if parent >= 0 else 0):
                table[parent, column] = min(table[parent, column], table[row, column])
