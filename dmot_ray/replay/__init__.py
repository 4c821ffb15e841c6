"""From recorded detections to a study: its nodes, their scans, and the settings left as `auto`."""
