// Sums sample * coefficient, wrapping. The result drops SHIFT bits, rounds, and saturates.
`default_nettype none

module hwb_accumulator #(
    parameter integer SAMPLE_BITS = 12,
    parameter integer COEFFICIENT_BITS = 12,
    parameter integer ACCUMULATOR_BITS = 30,
    parameter integer SHIFT = 12,
    parameter integer OUTPUT_BITS = 16,
    parameter [0:0] ROUNDS = 1'b1  // halves go up; otherwise the bits are dropped
) (
    input  wire                               clk,
    input  wire                               reset,
    input  wire                               valid,
    input  wire                               last,
    input  wire                               subtract,
    input  wire signed [     SAMPLE_BITS-1:0] sample,
    input  wire signed [COEFFICIENT_BITS-1:0] coefficient,
    output wire                               is_busy,
    output reg                                is_done,     // for one clock; `result` then holds until the next
    output reg         [     OUTPUT_BITS-1:0] result
);
    localparam integer PRODUCT_BITS = SAMPLE_BITS + COEFFICIENT_BITS, WIDE = ACCUMULATOR_BITS + OUTPUT_BITS + 1;

    reg signed [PRODUCT_BITS-1:0] product;
    reg [ACCUMULATOR_BITS-1:0] sum;
    reg has_product, is_last, subtracts, has_sum;

    wire [ACCUMULATOR_BITS+PRODUCT_BITS-1:0] extended = {{ACCUMULATOR_BITS{product[PRODUCT_BITS-1]}}, product};
    wire [ACCUMULATOR_BITS-1:0] term = extended[ACCUMULATOR_BITS-1:0];
    wire unused_wrap = ^extended;
    // With one bit more below the point, which decides the rounding.
    wire signed [WIDE:0] shifted = $signed({{OUTPUT_BITS + 1{sum[ACCUMULATOR_BITS-1]}}, sum, 1'b0}) >>> SHIFT;
    wire [WIDE-1:0] rounded = shifted[WIDE:1] + {{WIDE - 1{1'b0}}, ROUNDS && shifted[0]};
    wire [WIDE-OUTPUT_BITS:0] top = rounded[WIDE-1:OUTPUT_BITS-1];
    wire is_negative = rounded[WIDE-1];

    assign is_busy = valid || has_product || has_sum || is_done;

    always @(posedge clk) begin
        product <= sample * coefficient;
        {has_product, is_last, subtracts} <= {valid, last, subtract};
        {has_sum, is_done} <= {has_product && is_last, has_sum};
        if (has_product) sum <= subtracts ? sum - term : sum + term;
        if (has_sum) result <= &top || ~|top ? rounded[OUTPUT_BITS-1:0] : {is_negative, {OUTPUT_BITS - 1{!is_negative}}};
        if (has_sum || reset) sum <= 0;
        if (reset) {has_product, has_sum, is_done} <= 3'b000;
    end
endmodule

`default_nettype wire
