description: Two radars and two cameras track eight objects; every node is an actor and fuses.
runs: 5
steps: 60
area: {x: [-500, 500], y: [-500, 500]}
objects: {count: 8, birth_steps: [0, 15], speed: [8, 15]}
sensors:
  - {kind: radar, position: [-250, -250], view: {range: 500}, detection_probability: 0.98, clutter_rate: 1}
  - kind: radar
    position: [500, 500]
    view: {shape: sector, range: 900, heading_deg: 225, width_deg: 90}
    detection_probability: 0.95
  - {kind: position, position: [-250, 250], view: {range: 500}, clutter_rate: 2}
  - kind: position
    position: [250, -250]
    view: {shape: polygon, vertices: [[-500, -250], [250, -250], [250, 500], [-250, 500]]}
    clutter_rate: 2
fusion:
  methods: [cdp-wgl, cdp-unweighted, anchored, gossip-lmb, local-only]
placement: actor-per-node
