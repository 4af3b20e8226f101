"""One pool of threads, one of processes, and the progress of their work."""
