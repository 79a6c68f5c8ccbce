"""The core behind AXI ports, for other people's FPGA designs."""
