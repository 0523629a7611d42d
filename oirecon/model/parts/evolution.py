"""values(node) = values + sum_j P_j(node) (change_j + gain_j texture)

How a shape on pixels changes smoothly with wavelength. It is painted at a few wavelengths, its nodes, and light between
two nodes is a blend of both. P_j is the Legendre polynomial of order j across the band. So any size can grow, a field
gives each place a colour of its own, and a gain lets all the spots of a star fade together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oirecon.model.shape import Response, Shape, View


@dataclass(frozen=True)
class Evolution:
    """Its parameters are those of the plain shape, one change of them for each order, and the gains."""

    nodes: np.ndarray  # rising wavelengths, in metres
    orders: int
    reach: tuple[float, float] = (0.0, np.inf)  # the wavelengths beyond which the shape has no light

    @property
    def patterns(self) -> np.ndarray:
        """Return the (nodes, 1 + orders) polynomials."""
        logs = np.log(self.nodes)
        return np.polynomial.legendre.legvander(np.interp(logs, logs[[0, -1]], [-1, 1]), self.orders)

    def plain_size(self, size: int) -> int:
        """Return how many of ``size`` parameters the plain shape has."""
        return (size - self.orders) // (1 + self.orders)

    def blend(self, wave: np.ndarray) -> np.ndarray:
        """Return the (nodes, wavelengths) weights, which add up to 1."""
        return np.array([np.interp(wave, self.nodes, own) for own in np.eye(len(self.nodes))])

    def _terms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut (..., parameters) into (..., 1 + orders, plain size) and the (..., orders) gains."""
        terms, gains = np.split(values, [-self.orders], axis=-1)
        return terms.reshape(*values.shape[:-1], 1 + self.orders, -1), gains

    def at_nodes(self, values: np.ndarray, few: int) -> np.ndarray:
        """Return the (nodes, plain size) values. The texture follows the first ``few``."""
        (terms, gains), patterns = self._terms(values), self.patterns
        own = patterns @ terms
        own[:, few:] += np.outer(patterns[:, 1:] @ gains, terms[0, few:])
        return own

    def respond(self, shapes: Sequence[Shape], values: np.ndarray, few: int, view: View) -> Response:
        """Return the (frequencies, 1) visibilities of the blend of the ``shapes`` at the nodes."""
        (terms, gains), patterns = self._terms(values), self.patterns.astype(np.float32)
        texture, contrasts = terms[0, few:].astype(np.float32), (patterns[:, 1:] @ gains).astype(np.float32)
        (waves, which), edges = view.waves, [self.reach[0], *self.nodes, self.reach[1]]
        value, seen = np.zeros((len(which), 1), np.complex64), []
        for node, (shape, blend) in enumerate(zip(shapes, self.blend(waves).astype(np.float32), strict=True)):
            if near := view.between(edges[node], edges[node + 2]):
                (where, own_view) = near
                response, weight = shape.respond(own_view), blend[which[where], None]
                value[where] += weight * response.value
                seen.append((node, where, weight[:, :, None], response))

        def jvp(changes: np.ndarray) -> np.ndarray:
            (of_terms, of_gains), moved = self._terms(changes), np.zeros((len(value), 1, len(changes)), np.complex64)
            of_nodes = np.tensordot(patterns, of_terms, (1, 1))
            for node, where, weight, response in seen:
                own = of_nodes[node]
                own[:, few:] += contrasts[node] * of_terms[:, 0, few:] + np.outer(
                    of_gains @ patterns[node, 1:], texture
                )
                moved[where] += weight * response.jvp(own)
            return moved

        def vjp(gradients: np.ndarray) -> np.ndarray:
            of_nodes = np.zeros((gradients.shape[-1], len(shapes), terms.shape[1]), np.float32)
            for node, where, weight, response in seen:
                of_nodes[:, node] = response.vjp(weight * gradients[where])
            of_terms, of_textures = patterns.T @ of_nodes, of_nodes[..., few:]
            of_terms[:, 0, few:] += contrasts @ of_textures
            return np.hstack([of_terms.reshape(len(of_terms), -1), of_textures @ texture @ patterns[:, 1:]])

        return Response(value, jvp, vjp)
