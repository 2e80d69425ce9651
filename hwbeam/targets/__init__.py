"""What is generated for a board: tables, firmware and FPGA projects."""
