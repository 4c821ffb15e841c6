description: Eight cameras and a radar watch drones that manoeuvre over a block of buildings.
dimensions: 3
runs: 10
steps: 240
dt: 0.5
area: {x: [-400, 400], y: [-400, 400], z: [45, 120]}
objects:
  count: 6
  birth_steps: [0, 0, 0, 40, 80, 120]
  speed: [6, 14]
  manoeuvres: {turn_rate_deg: [5, 20], climb_rate: [1, 4]}
obstacles:
  - {vertices: [[-240, -220], [-140, -220], [-140, -140], [-240, -140]], height: 42}
  - {vertices: [[130, -300], [220, -300], [220, -180], [130, -180]], height: 36}
  - {vertices: [[110, 110], [230, 110], [230, 180], [170, 180], [170, 250], [110, 250]], height: 40}
  - {vertices: [[-230, 140], [-110, 140], [-110, 220], [-230, 220]], height: 30}
  - {vertices: [[60, -40], [110, -40], [110, 40], [60, 40]], height: 44}
clutter_regions:  # Birds over a pond.
  - {vertices: [[-110, -390], [-20, -380], [-10, -310], [-100, -290]], z: [45, 70], clutter_rate: 1}
sensors:
  - kind: radar
    position: [0, 0, 15]
    view: {range: 600, elevation_deg: [0, 70]}
    noise_std: 3
    range_rate_std: 0.5
    azimuth_std_deg: 1
    elevation_std_deg: 2
    falloff: {detection_range: 550}
  - kind: angles  # Panoramic cameras on masts.
    grid: {rows: 2, columns: 4}
    height: 8
    view: {range: 450, elevation_deg: [0, 70]}
    azimuth_std_deg: 0.15
    clutter_rate: 0.5
    falloff: {detection_range: 400, detection_power: 2, noise_range: 400}
tracker:
  acceleration_std: 2
  vertical_share: 0.5
  birth_speed_std: 8
  mean_lifetime: 100
  births_per_second: 0.1
  confirm_existence: 0.8
  prune_existence: 0.001
fusion:
  at: [0]
  methods: [ms-lmb, gossip-lmb, mesh-lmb, local-only]
metrics: {cutoff: 20}
