"""What the anchors are called. Nodes send no global labels, so all must apply one rule."""

from dmot_ray.fusion.anchored.constants import Rules
from dmot_ray.fusion.anchored.records import (
    GONE,
    Anchors,
    LocalTrack,
    Network,
    Nodes,
    Tracks,
)
from dmot_ray.numerics.compile import helper, leaf
from dmot_ray.numerics.hashing import add_to_set
from dmot_ray.numerics.ordering import filled

_FLEETING = 2  # Steps.


@leaf
def vote_for_home(period: int, rules: Rules, track: LocalTrack) -> None:
    """Count a fresh estimate in the running majority vote for its track's home."""
    track.votes += 1 if track.home == track.anchor else -1
    track.votes = min(track.votes, int(rules.pickup) + 1)
    if track.home < 0 or track.votes <= 0:
        track.spent |= track.made - track.begun > rules.naming * period
        track.home = track.anchor
        track.votes = 1


@leaf
def forget_names(nodes: Nodes, tracks: Tracks, anchors: Anchors) -> None:
    """Start again from the latest messages alone, as every other node does in this step."""
    for a in range(len(anchors)):
        anchors[a].label = -1
    for t in range(len(tracks)):
        track = tracks[t]
        track.spent = track.tick < nodes[track.node].heard
        track.home = track.anchor


@leaf
def _can_name(track: LocalTrack, lossy: bool) -> bool:
    """Say whether a track's label may be an anchor's. Some nodes never hear a fleeting one."""
    fleeting = track.state == GONE and track.made - track.begun <= _FLEETING
    return not track.spent and not (lossy and fleeting)


@helper
def name(tracks: Tracks, network: Network, tick: int, rules: Rules, anchors: Anchors) -> None:
    """Give each anchor the smallest free label among the local tracks whose home it is.

    An anchor keeps its label once it is reported. But if nodes may have heard different things, a
    young one is named anew at each step, so that hindsight mends early mistakes.
    """
    used = filled(2 * (len(anchors) + len(tracks)) + 1, -1)
    unsure = network.uneven and not rules.without.reconciling
    lossy = unsure and network.gaps.total > 0
    for a in range(len(anchors)):
        anchor = anchors[a]
        if not anchor.reported or (unsure and tick - anchor.born <= rules.naming):
            anchor.label = -1
        elif anchor.label >= 0 and not anchor.dead:
            add_to_set(used, anchor.label)
    for choice in range(3):
        for t in range(len(tracks)):
            a = tracks[t].anchor if choice == 2 else tracks[t].home
            if a < 0 or anchors[a].label >= 0 or anchors[a].dead:
                continue
            if choice:  # A copy: the label itself may be that of a track that has just ended.
                anchors[a].label = tracks[t].label + 1
                while not add_to_set(used, anchors[a].label):
                    anchors[a].label += 1
            elif _can_name(tracks[t], lossy) and add_to_set(used, tracks[t].label):
                anchors[a].label = tracks[t].label
