"""A fusion centre: nodes send it their raw scans."""

import functools
from collections.abc import Mapping

import numpy as np

from dmot_ray.errors import located
from dmot_ray.methods.adapters.interface import Adapter, Fused, Mail, Parcel, Sensed
from dmot_ray.methods.adapters.revisions import Revision
from dmot_ray.methods.kinds import named
from dmot_ray.models.scans import Scan, Scans
from dmot_ray.network.wire import scan_bytes
from dmot_ray.numerics.compile import working_ns
from dmot_ray.numerics.types import Ints
from dmot_ray.tracking.multi_sensor import ManySensors


class Centre(Adapter):
    """Filters in the region of its one listener, and reports as that node even while it is off."""

    _revision: Revision | None = None

    @functools.cached_property
    def _filter(self) -> ManySensors:
        [(_, _, fusion, method)] = self._lanes.values()
        made = self._equipment.central_filter(named(method.code), **method.options(fusion))
        if lag := method.lag(fusion):
            self._revision = Revision(lag, self._equipment.dt, self._space)
            self._revision.follow(made)
        return made

    def sense(self, sensed: Sensed, neighbours: Mapping[int, Ints]) -> Parcel:
        """Send the scans. A node that has none still counts as watching."""
        self._step = sensed.step
        scans = Scans(scan for own in sensed.scans.values() for scan in own)
        sizes = [sum(map(scan_bytes, own)) for own in sensed.scans.values()]
        return Parcel(sensed.on, np.array(sizes, np.int64), scans)

    def filters(self) -> list[object]:
        """Return the central filter."""
        return [self._filter] if self._listeners else []

    def revisions(self) -> dict[int, dict[int, Revision]]:
        """Return the centre's, if it has a lag."""
        if not self._revision:
            return {}
        self._revision.close()
        return {lane: dict.fromkeys(self._listeners, self._revision) for lane in self._lanes}

    def report(self, mail: Mail) -> dict[int, Fused]:
        """Filter the scans of the nodes that are in the network."""
        [lane] = self._lanes
        [node] = self._listeners
        sent: dict[int, list[Scan]] = {sender: [] for sender in mail.arrivals.senders.tolist()}
        for scans in mail.payloads[0].values():
            for scan in scans:
                if scan.node in sent:
                    sent[scan.node].append(scan)
        with located(lane=lane):
            advance = self._filter.advance
            began = working_ns()
            tracks = advance(self._step, sent)
            if self._revision:
                self._revision.after(self._step)
        return {lane: Fused.of({node: (tracks, working_ns() - began)}, self._space)}
