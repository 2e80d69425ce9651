// 8N1. A received byte is valid for one clock; a byte to send is taken when tx_valid and tx_ready are both high.
`default_nettype none

module hwb_uart #(
    parameter integer CLOCKS_PER_BIT = 104
) (
    input  wire       clk,
    input  wire       reset,
    input  wire       rx,
    output wire       tx,
    output reg        rx_valid,
    output reg  [7:0] rx_byte,
    input  wire       tx_valid,
    output wire       tx_ready,
    input  wire [7:0] tx_byte
);
    localparam integer WIDTH = $clog2(CLOCKS_PER_BIT);
    localparam integer WHOLE_BIT = CLOCKS_PER_BIT - 1;
    localparam integer HALF_BIT = CLOCKS_PER_BIT / 2 - 1;

    reg [      1:0] synchronised;
    reg [WIDTH-1:0] rx_wait, tx_wait;
    reg [      3:0] rx_bits_left, tx_bits_left;
    reg [      8:0] sending;

    always @(posedge clk) begin
        synchronised <= {synchronised[0], rx};
        rx_valid <= 1'b0;
        if (reset) begin
            synchronised <= 2'b11;
            rx_bits_left <= 4'd0;
        end else if (rx_bits_left == 4'd0) begin
            rx_wait <= HALF_BIT[WIDTH-1:0];
            if (!synchronised[1]) rx_bits_left <= 4'd10;
        end else if (rx_wait != 0) begin
            rx_wait <= rx_wait - 1'b1;
        end else begin
            rx_wait <= WHOLE_BIT[WIDTH-1:0];
            rx_bits_left <= rx_bits_left - 1'b1;
            if (rx_bits_left == 4'd10 && synchronised[1]) rx_bits_left <= 4'd0;  // a glitch, not a start bit
            if (rx_bits_left == 4'd1) rx_valid <= synchronised[1];
            else rx_byte <= {synchronised[1], rx_byte[7:1]};
        end
    end

    assign tx = tx_bits_left == 4'd0 || sending[0];
    assign tx_ready = tx_bits_left == 4'd0;

    always @(posedge clk) begin
        if (reset) begin
            tx_bits_left <= 4'd0;
        end else if (tx_ready) begin
            tx_wait <= WHOLE_BIT[WIDTH-1:0];
            sending <= {tx_byte, 1'b0};
            if (tx_valid) tx_bits_left <= 4'd10;
        end else if (tx_wait != 0) begin
            tx_wait <= tx_wait - 1'b1;
        end else begin
            tx_wait <= WHOLE_BIT[WIDTH-1:0];
            sending <= {1'b1, sending[8:1]};
            tx_bits_left <= tx_bits_left - 1'b1;
        end
    end
endmodule

`default_nettype wire
