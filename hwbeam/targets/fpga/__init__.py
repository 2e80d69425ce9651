"""FPGA projects: their Verilog, constraints and tool flows."""
