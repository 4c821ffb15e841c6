"""The post of one exchange: it hands the envelopes to the network, and the payloads on unopened."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmot_ray.methods.adapters.interface import Exchange, Mail, Parcel
from dmot_ray.network.envelopes import Arrivals, Envelopes, Traffic
from dmot_ray.numerics.types import Ints
from dmot_ray.simulation.links import Links


class Post:
    """Carries an exchange's messages from region to region, round by round.

    Args:
        exchange: Its channel and lanes.
        links: Those of that channel.
        region_of: (nodes,) the number of each node's region.

    Attributes:
        rounds: In a step.
        model: Of the links, which it has to itself.
        receiving: The regions in which a node takes its messages.
    """

    def __init__(self, exchange: Exchange, links: Links, region_of: Ints) -> None:
        method = exchange.lane.method
        workers = np.array(method.workers(exchange.channel, len(region_of)))
        self.rounds = exchange.rounds
        self.model = links.model(workers, self.rounds)
        self._address = method.address()
        self._hop_limit = exchange.channel.network.hops(len(region_of))
        self._tells_readings = method.needs_neighbours
        self._connected = links.connected
        self._longest_delay = exchange.channel.network.longest_delay
        self._region_of = region_of
        self._regions = int(region_of.max()) + 1
        self.receiving: list[int] = np.unique(region_of[workers]).tolist()
        self._payloads: dict[tuple[int, int], dict[int, Any]] = {}  # By step and round; by region.

    def carry(
        self, step: int, round_: int, parcels: Sequence[Parcel]
    ) -> tuple[dict[int, Mail], Traffic]:
        """Send each region's parcel. Return the mail of each region in which a node takes any."""
        arrivals, traffic = self.model.carry(self._envelopes(step, round_, parcels))
        present = {region: each.payload for region, each in enumerate(parcels) if each.payload}
        self._payloads[step, round_] = present
        if arrivals.receivers is None:
            mail = dict.fromkeys(self.receiving, Mail(arrivals, {0: present}))
        else:
            mail = {
                r: self._mail(step, round_, r, own) for r, own in self._by_region(arrivals).items()
            }
        if traffic.readings is not None and self._tells_readings:
            for region, own in mail.items():
                mail[region] = own._replace(readings=traffic.readings[self._region_of == region])
        self._payloads.pop((step - self._longest_delay, round_), None)
        return mail, traffic

    def _envelopes(self, step: int, round_: int, parcels: Sequence[Parcel]) -> Envelopes:
        senders = np.concatenate([parcel.senders for parcel in parcels])
        sizes = np.concatenate([parcel.sizes for parcel in parcels])
        order = senders.argsort(kind="stable")
        order = order[self._connected[senders[order]]]
        senders = senders[order]
        numbers = np.arange(len(senders)) - senders.searchsorted(senders)
        addresses = np.concatenate([self._addresses(parcel) for parcel in parcels])
        hops = np.minimum(addresses[order, 0], self._hop_limit)
        return Envelopes(step, round_, senders, numbers, sizes[order], hops, addresses[order, 1])

    def _addresses(self, parcel: Parcel) -> Ints:
        if parcel.addresses is not None:
            return parcel.addresses
        return np.full((len(parcel.senders), 2), self._address)

    def _by_region(self, arrivals: Arrivals) -> dict[int, Arrivals]:
        assert arrivals.receivers is not None
        if len(self.receiving) == 1:
            return {self.receiving[0]: arrivals}
        regions = self._region_of.astype(np.int16)[arrivals.receivers]  # These sort in one pass.
        order = np.argsort(regions, kind="stable")
        parts = np.split(order, regions[order].searchsorted(self.receiving[1:]))
        return dict(zip(self.receiving, map(arrivals.take, parts), strict=True))

    def _mail(self, step: int, round_: int, region: int, arrivals: Arrivals) -> Mail:
        """Return a region's arrivals with the payloads that hold them, and with its own."""
        origins = arrivals.ages * self._regions + self._region_of[arrivals.senders]
        counts = np.bincount(origins, minlength=self._regions)
        counts[region] += 1
        payloads: dict[int, dict[int, Any]] = {}
        for code in counts.nonzero()[0].tolist():
            age, origin = divmod(code, self._regions)
            sent = self._payloads[step - age, round_]
            needed = payloads.setdefault(age, {})
            if origin in sent:
                needed[origin] = sent[origin]
        return Mail(arrivals, payloads)
