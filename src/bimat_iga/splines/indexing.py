"""This module handles items that are known by their numbers: ranges, cycles, chains and components of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bimat_iga.runtime.arrays import Ints


def runs(starts: Ints, counts: Ints) -> Ints:
    """Concatenate the ranges with these starts and lengths: [7, 2] and [2, 3] give [7, 8, 2, 3, 4]."""
    starts_in_result = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - starts_in_result, counts)


def numbered_parts(counts: Ints) -> tuple[Ints, Ints]:
    """Divide item k into counts[k] parts. Return each part's item and rank: [1, 2] gives [0, 1, 1] and [0, 0, 1]."""
    return np.repeat(np.arange(len(counts)), counts), runs(np.zeros_like(counts), counts)


def following(sizes: Ints) -> Ints:
    """Return each item's successor, for items stored in cycles of the given sizes: [3, 2] gives [1, 2, 0, 4, 3]."""
    ends = np.cumsum(sizes)
    successor = np.arange(1, int(sizes.sum()) + 1)
    successor[ends - 1] = ends - sizes
    return successor


def linked_chains(items: Sequence[int], successor: Mapping[int, int]) -> list[list[int]]:
    """Join the items into chains, in which each is followed by its successor, if it has one.

    The open chains come first. The items that they leave over form closed ones, each begun at its earliest item.
    """
    has_predecessor = set(successor.values())
    heads = [item for item in items if item not in has_predecessor]
    unused, chains = set(items), []
    for item in [*heads, *items]:
        chain = []
        while item in unused:
            unused.remove(item)
            chain.append(item)
            item = successor.get(item, item)
        if chain:
            chains.append(chain)
    return chains


def component_labels(pairs: Ints, count: int) -> Ints:
    """Label each of `count` nodes with its connected component, given the (n, 2) pairs of nodes that are joined."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]
