"""Places for the routers of a topology, such that near ones are drawn near each other."""

from collections.abc import Sequence

import numpy as np

from rareq._arrays import Array
from rareq._model.network import Network

# Pairs times rounds: a second of work at most, which only hundreds of routers use up.
_WORK, _MOST_ROUNDS = 3e7, 200
_STARTS = 6


def is_topology(network: Network) -> bool:
    """All its nodes are links between routers."""
    return all(node.ends for node in network.nodes)


def router_places(links: Sequence[Sequence[str]]) -> dict[str, tuple[float, float]]:
    """From the two ends of each link. A link is about 1 long, and the long side lies across.

    It minimises Σ ((drawn distance − distance in the graph) / distance in the graph)², by the
    stress majorisation of Gansner, Koren and North (2004).
    """
    index = {name: at for at, name in enumerate(dict.fromkeys(e for link in links for e in link))}
    if len(index) < 2:
        return dict.fromkeys(index, (0.0, 0.0))
    distances = _distances(np.array([[index[end] for end in link] for link in links]), len(index))
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    # The constant makes the Laplacian invertible, and keeps the drawing centred.
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(index))
    random, rounds = np.random.default_rng(0), int(_WORK / distances.size)

    def relaxed(places: Array) -> tuple[float, Array]:
        for _ in range(min(max(rounds, 5), _MOST_ROUNDS)):
            drawn = np.hypot(*(np.subtract.outer(axis, axis) for axis in places.T))
            pulls = weights * distances / np.maximum(drawn, 1e-9)
            places = solver @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
        return float((weights * (drawn - distances) ** 2).sum()), places

    # The distances to two far routers are a fair first drawing; noise parts routers that tie.
    first = int(distances[0].argmax())
    start = distances[:, [first, int(distances[first].argsort()[len(index) // 2])]]
    tries = min(max(rounds // _MOST_ROUNDS, 1), _STARTS)
    starts = (start + random.normal(0, 0.1 + 2 * at, start.shape) for at in range(tries))
    _, places = min(map(relaxed, starts), key=lambda found: found[0])
    places = places @ np.linalg.svd(places, full_matrices=False).Vh.T
    return {name: (x, y) for name, (x, y) in zip(index, places.round(4).tolist(), strict=True)}


def _distances(links: np.ndarray, size: int) -> Array:
    """Links between routers with many neighbours are longer, which opens up a dense core."""
    from scipy.sparse.csgraph import shortest_path

    joined = np.zeros((size, size))
    joined[links[:, 0], links[:, 1]] = joined[links[:, 1], links[:, 0]] = 1
    degrees = joined.sum(axis=0)
    lengths = joined * np.sqrt(np.minimum.outer(degrees, degrees) + 1) / 2
    distances: Array = shortest_path(lengths, directed=False)
    is_apart = np.isinf(distances)
    distances[is_apart] = distances[~is_apart].max() + 1
    return distances
