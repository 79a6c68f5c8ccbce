"""cocotb benches, each a module for `Simulation.run`."""
