"""Monte Carlo trials, theory, and sweeps over hardware and beams."""
