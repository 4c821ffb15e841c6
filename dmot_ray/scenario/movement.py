"""Where the sensors are at each step, and what follows from that: radio links, and what is seen."""

from collections.abc import Sequence

import numpy as np

from dmot_ray.config.network import Network
from dmot_ray.config.study import Config
from dmot_ray.models.history import History
from dmot_ray.models.scans import HEADING, places_of
from dmot_ray.models.state import positions_of
from dmot_ray.models.views import turned
from dmot_ray.network.radio.standards import lengthening
from dmot_ray.network.topology import find_links
from dmot_ray.numerics.types import Bools, Floats, Ints
from dmot_ray.scenario.layout import Site, make_view
from dmot_ray.scenario.terrain import terrain_of


class Movement:
    """The poses of a run's sensors.

    Attributes:
        start: (nodes, dimensions) positions at step 0.
        moving: The ids of the nodes that move.
        poses: (steps, moving nodes, dimensions + 1) x, y, heading and any z.
    """

    def __init__(self, config: Config, sites: Sequence[Site]) -> None:
        self._config = config
        self._sites = sites
        self.start = np.array([site.position for site in sites])
        self.moving = np.flatnonzero([site.course is not None for site in sites])
        self.poses = np.empty((config.steps, len(self.moving), config.dimensions + 1))
        times = config.dt * np.arange(config.steps, dtype=np.float64)
        for slot, course in enumerate(site.course for site in sites if site.course):
            self.poses[:, slot] = course.at(times)

    def positions(self, step: int) -> Floats:
        """Return all nodes' positions at a step; past the run's end, the last ones."""
        positions = self.start.copy()
        positions[self.moving] = places_of(self.poses[min(step, len(self.poses) - 1)])
        return positions

    def course(self, node: int) -> Floats:
        """Return one node's position at each step."""
        if node in self.moving:
            return places_of(self.poses[:, self.moving.searchsorted(node)])
        return np.tile(self.start[node], (self._config.steps, 1))

    def radio_distances(self, step: int, pairs: Ints) -> Floats:
        """Return the distance in the open over which each of some links would be as weak."""
        one, other = self.positions(step)[pairs.T]
        distances: Floats = np.linalg.norm(one - other, axis=1)
        if self._config.obstacles:
            distances *= lengthening(terrain_of(self._config).skyline.losses(one, other))
        return distances

    def radio_links(self, step: int, connected: Bools, radio_range: float) -> Ints:
        """Return the (links, 2) connected nodes that are in range, through any obstacles."""
        links = find_links(self.positions(step), connected, "radio", radio_range, ())
        if not self._config.obstacles:
            return links
        return links[self.radio_distances(step, links) <= radio_range]

    def links(self, network: Network, connected: Bools, step: int = 0) -> Ints:
        """Return the (links, 2) connected nodes that have a link at a step."""
        if network.linked_by == "radio" and network.range:
            return self.radio_links(step, connected, network.range)
        return network.pairs(self.start, connected)

    def radio_spells(self, connected: Bools, radio_range: float) -> Ints:
        """Return (spells, 4): two nodes, the step at which a link comes up, and when it is gone."""
        nodes = len(self.start)
        steps = self._config.steps
        spells = []
        since: dict[int, int] = {}
        for step in range(steps + 1):
            links = self.radio_links(step, connected, radio_range)
            now = set((links[:, 0] * nodes + links[:, 1]).tolist() if step < steps else ())
            spells += [(*divmod(link, nodes), since.pop(link), step) for link in since.keys() - now]
            since.update(dict.fromkeys(now - since.keys(), step))
        return np.array(sorted(spells), np.int64).reshape(-1, 4)

    def visible(self, truth: History, connected: Bools) -> Bools:
        """Mark the rows of the truth that some connected sensor has in view, and not hidden."""
        seen = np.zeros(len(truth.steps), np.bool_)
        skyline = terrain_of(self._config).skyline
        for node in np.flatnonzero(connected).tolist():
            site = self._sites[node]
            rows = np.flatnonzero(~seen)
            points = positions_of(truth.states)[rows]
            if site.course and site.group.view.shape != "area":
                poses = self.poses[truth.steps[rows], np.searchsorted(self.moving, node)]
                turns = site.heading - poses[:, HEADING]
                points = site.position + turned(points - places_of(poses), turns)
            rows = rows[make_view(self._config, site).contains(points)]
            eyes = self.course(node)[truth.steps[rows]]
            seen[rows] = ~skyline.hides(eyes, positions_of(truth.states)[rows])
        return seen
