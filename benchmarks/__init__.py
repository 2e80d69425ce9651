"""Speed and memory targets, as ratios within one run. `make bench` runs them all."""
