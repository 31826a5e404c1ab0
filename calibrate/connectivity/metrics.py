"""Thin a network to its strongest edges, and sum it up in single numbers."""

import networkx as nx
import numpy as np

from bci.stream import Floats

METRICS = {
    "arborescence_weight": "Arborescence weight",
    "largest_clique": "Largest clique",
    "path_length": "Mean path length",
    "betweenness": "Mean betweenness",
    "triangles": "Triangles",
    "transitivity": "Transitivity",
    "clustering": "Mean clustering",
}


def min_max(values: Floats) -> Floats:
    scaled: Floats = (values - values.min()) / (np.ptp(values) or 1)
    return scaled


def sparsify(network: Floats, keep: float) -> Floats:
    """Scaled from 0 to 1, with that share of the edges between nodes, and at least one."""
    scaled = min_max(network) * (1 - np.eye(len(network)))
    count = max(round(keep * len(network) * (len(network) - 1)), 1)
    scaled.flat[np.argsort(-scaled, axis=None, kind="stable")[count:]] = 0
    return scaled


def measure(sparse: Floats) -> dict[str, float]:
    """Paths follow the edges' direction. Cliques and triangles ignore it.

    A thinned network seldom has one root that reaches every node, so the arborescence is the
    heaviest forest of them, and path length is the mean over the pairs that have a path.
    """
    directed = nx.from_numpy_array(sparse, create_using=nx.DiGraph)
    undirected = directed.to_undirected()
    reached = (lengths.values() for _, lengths in nx.all_pairs_shortest_path_length(directed))
    paths = [length for lengths in reached for length in lengths if length]
    between = nx.betweenness_centrality(directed, normalized=False)
    return {
        "arborescence_weight": nx.maximum_branching(directed).size(weight="weight"),
        "largest_clique": max(map(len, nx.find_cliques(undirected))),
        "path_length": sum(paths) / max(len(paths), 1),
        "betweenness": sum(between.values()) / len(sparse),
        "triangles": sum(nx.triangles(undirected).values()) / 3,
        "transitivity": nx.transitivity(undirected),
        "clustering": nx.average_clustering(undirected),
    }


def measure_all(networks: Floats, keep: float) -> dict[str, Floats]:
    """Each metric, with one value for each of (window, source, target)."""
    rows = [measure(sparsify(network, keep)) for network in networks]
    return {name: np.array([row[name] for row in rows], float) for name in METRICS}
