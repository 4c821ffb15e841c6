description: Twelve drones patrol on a radio mesh that changes as they fly, and track 20 objects.
runs: 10
steps: 120
area: {x: [-1000, 1000], y: [-1000, 1000]}
objects: {count: 20, birth_steps: [0, 20, 40], speed: [4, 10]}
sensors:
  - kind: position  # Nine look straight down, and fly squares.
    grid: {rows: 3, columns: 3}
    path: {waypoints: [[0, 0], [150, -150], [150, 150], [-150, 150], [-150, -150]], speed: 15}
    view: {range: 400}
  - &scout  # Three look ahead with a radar, and cross the whole area.
    kind: range-bearing
    path: {waypoints: [[-800, -350], [800, -350], [800, 350], [-800, 350]], speed: 30}
    view: {shape: sector, range: 700, width_deg: 90}
    scan_period: 0.7
  - {<<: *scout, path: {waypoints: [[350, 800], [350, -800], [-350, -800], [-350, 800]], speed: 30}}
  - {<<: *scout, path: {waypoints: [[800, 0], [0, 800], [-800, 0], [0, -800]], speed: 30}}
tracker: {acceleration_std: 1, birth_existence: 0.01, survival_probability: 0.99}
fusion:
  methods: [ms-lmb, anchored, cdp-wgl, tc-ospa2, local-only]
network: {topology: radio, range: 750, loss: 0.1, hold: 5}
metrics: {visible_only: true}
