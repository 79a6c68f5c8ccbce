"""cocotb benches, the simulator runner and formal properties."""
