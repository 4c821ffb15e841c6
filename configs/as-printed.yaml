extends: hetero-35
description: The same, with the paper's label rule and assignment as printed, and its likely norm.
fusion:
  labels: as-printed
  cdp: {assignment: nearest-centre}
  one_per_node: false  # The printed assignment has no such rule, so the other clusterers get none.
metrics: {norm: manhattan}
