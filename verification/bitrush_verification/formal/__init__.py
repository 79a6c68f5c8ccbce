"""Properties of the gateware, and their proof with SymbiYosys."""
