"""The phasor equations of a feeder with any phases."""
