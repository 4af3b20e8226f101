"""From unlabelled detections to labels: which target, if any, each belongs to."""
