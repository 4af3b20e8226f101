"""Speed and accuracy, each as a ratio to a peer in the same run. See docs/benchmarks.md."""
