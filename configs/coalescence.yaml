description: Four objects that meet, the standard hard case of Williams (arXiv 1203.2995).
runs: 100
steps: 81
dt: 1
area: {x: [0, 300], y: [0, 300]}
objects:
  count: 4
  acceleration_std: 0.1414213562373095  # The root of q = 0.02.
  meeting: {step: 40, position_std: 0.3, speed_std: 0.3, ending: 1}
sensors:
  - kind: position
    position: [150, 150]
    view: {shape: area}
    noise_std: 1
    detection_probability: 0.9
    clutter_rate: 10
# The filters have the true model, and the births of García-Fernández et al.'s trajectory PMBM.
tracker:
  acceleration_std: 0.1414213562373095
  survival_probability: 0.99
  birth_position_std: 1
  birth_speed_std: 1
fusion:
  methods: [ms-lmb, ms-pmbm]
  pmbm: {births_per_second: 0.005, first_objects: 3}
metrics: {cutoff: 10, order: 2, switch_cost: 1}
