extends: hetero-35
description: Error and fusing time as 3 to 100 of hetero-35's nodes are connected; see also network-size.
fusion:
  at: [27]  # A radar near the middle; the network grows outwards from it.
  methods: [tc-ospa2, dbscan-wgl, meanshift-wgl, cdp-wgl, anchored]  # anchored: not from the paper.
sweep:
  network.connected: [3, 5, 10, 20, 40, 60, 80, 100]
