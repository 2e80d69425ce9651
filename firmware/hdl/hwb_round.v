// Wraps a sum to the accumulator's width, drops SHIFT bits, rounds and saturates, in two clocks.
`default_nettype none

module hwb_round #(
    parameter integer SUM_BITS = 34,
    parameter integer ACCUMULATOR_BITS = 36,
    parameter integer SHIFT = 16,
    parameter integer OUTPUT_BITS = 16,
    parameter [0:0] ROUNDS = 1'b1  // halves go up; otherwise the bits are dropped
) (
    input  wire                   clk,
    input  wire [   SUM_BITS-1:0] sum,
    output reg  [OUTPUT_BITS-1:0] result,
    output reg                    saturated
);
    // The rounded sum has a bit for the carry, and is never narrower than the output.
    localparam integer KEPT_BITS = ACCUMULATOR_BITS - SHIFT;
    localparam integer WIDE = (KEPT_BITS > OUTPUT_BITS ? KEPT_BITS : OUTPUT_BITS) + 1;

    reg [WIDE-1:0] rounded;

    // Bit 0 is an extra zero, so that there is a bit below the point even when SHIFT is 0.
    wire [ACCUMULATOR_BITS+SUM_BITS:0] extended = {{ACCUMULATOR_BITS{sum[SUM_BITS-1]}}, sum, 1'b0};
    wire [KEPT_BITS-1:0] kept = extended[ACCUMULATOR_BITS:SHIFT+1];
    wire unused_bits = ^extended;
    wire is_negative = rounded[WIDE-1];
    wire fits = &rounded[WIDE-1:OUTPUT_BITS-1] || ~|rounded[WIDE-1:OUTPUT_BITS-1];

    always @(posedge clk) begin
        rounded <= {{WIDE - KEPT_BITS{kept[KEPT_BITS-1]}}, kept} + {{WIDE - 1{1'b0}}, ROUNDS && extended[SHIFT]};
        result <= fits ? rounded[OUTPUT_BITS-1:0] : {is_negative, {OUTPUT_BITS - 1{!is_negative}}};
        saturated <= !fits;
    end
endmodule

`default_nettype wire
