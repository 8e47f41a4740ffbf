"""Shortest paths by networkx, on the graph of all vertices. It shares no code with gwrkit."""

from itertools import pairwise

import networkx as nx
import numpy as np
import shapely


def vertex_graph(lines, rates, oneway):
    """Return the largest part in which all can reach all. A ``rate`` is the cost of a unit."""
    graph = nx.DiGraph()
    for line, rate, direction in zip(*np.broadcast_arrays(lines, rates, oneway), strict=True):
        for a, b in pairwise(map(tuple, shapely.get_coordinates(line))):
            cost = np.hypot(a[0] - b[0], a[1] - b[1]) * rate
            for tail, head in [(a, b)] * int(direction >= 0) + [(b, a)] * int(direction <= 0):
                known = graph.get_edge_data(tail, head, {"weight": np.inf})["weight"]
                graph.add_edge(tail, head, weight=min(cost, known))
    return graph.subgraph(max(nx.strongly_connected_components(graph), key=len)).copy()


def some_nodes(graph, count, seed=0):
    """Return some vertices, and the costs between them."""
    nodes = np.random.default_rng(seed).permutation(sorted(graph))[:count]
    found = [nx.single_source_dijkstra_path_length(graph, tuple(node)) for node in nodes]
    return nodes, np.array([[row[tuple(node)] for node in nodes] for row in found])


def street_grid(seed, size=12):
    """Return uneven streets that run past many junctions, their m/s, and their directions."""
    rng = np.random.default_rng(seed)
    nodes = 100 * np.indices((size, size)).transpose(1, 2, 0) + rng.uniform(
        -30, 30, (size, size, 2)
    )
    streets = []
    for row in [*nodes, *nodes.transpose(1, 0, 2)]:
        cuts = np.unique(np.r_[0, rng.integers(1, size, size // 4), size - 1])
        streets += [shapely.LineString(row[a : b + 1]) for a, b in pairwise(cuts)]
    count = len(streets)
    return np.array(streets), rng.uniform(5, 25, count), rng.choice([0, 0, 0, 0, 1, -1], count)
