"""The physical layer: propagation, fading, SINR, power levels and power control."""
