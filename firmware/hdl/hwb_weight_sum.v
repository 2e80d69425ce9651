// The sum of weight * sample over the elements, in complex numbers, on two multipliers.
// Samples come as I and then Q of each element in turn. Each sum leaves as I and then Q.
`default_nettype none

module hwb_weight_sum #(
    parameter integer ELEMENTS = 16,
    parameter integer COEFFICIENT_BITS = 12,
    parameter integer SAMPLE_BITS = 12,
    parameter integer ACCUMULATOR_BITS = 30,
    parameter integer SHIFT = 12,
    parameter integer OUTPUT_BITS = 16,
    parameter [0:0] ROUNDS = 1'b1
) (
    input  wire                   clk,
    input  wire                   reset,
    input  wire                   beam_valid,
    output wire                   beam_ready,
    input  wire [            7:0] beam_byte,
    input  wire                   beam_last,
    input  wire                   in_valid,
    output wire                   in_ready,
    input  wire [SAMPLE_BITS-1:0] in_data,
    input  wire                   in_last,
    output reg                    out_valid,
    input  wire                   out_ready,
    output wire [OUTPUT_BITS-1:0] out_data,
    output reg                    out_last
);
    wire [$clog2(2*ELEMENTS+1)-1:0] index;
    wire [SAMPLE_BITS-1:0] sample;
    wire [COEFFICIENT_BITS-1:0] weight_i, weight_q;
    wire [OUTPUT_BITS-1:0] sum_i, sum_q;
    wire is_loaded, is_playing, valid, last, is_busy, is_done, unused_busy, unused_done;
    reg is_q;

    assign out_data = out_last ? sum_q : sum_i;

    hwb_coefficients #(.WORDS(ELEMENTS), .FIELDS(2), .BITS(COEFFICIENT_BITS)) weights (
        .clk(clk), .reset(reset), .beam_valid(beam_valid), .beam_ready(beam_ready), .beam_byte(beam_byte),
        .beam_last(beam_last), .may_swap(!is_playing), .is_loaded(is_loaded),
        .address(index[$clog2(2*ELEMENTS+1)-1:1]), .word({weight_q, weight_i})
    );
    hwb_history #(.CHANNELS(2 * ELEMENTS), .TAPS(1), .BITS(SAMPLE_BITS)) history (
        .clk(clk), .reset(reset), .in_valid(in_valid), .in_ready(in_ready), .in_data(in_data), .in_last(in_last),
        .may_start(is_loaded && !is_busy && !out_valid), .is_playing(is_playing), .index(index), .valid(valid),
        .last(last), .sample(sample)
    );
    hwb_accumulator #(
        .SAMPLE_BITS(SAMPLE_BITS), .COEFFICIENT_BITS(COEFFICIENT_BITS), .ACCUMULATOR_BITS(ACCUMULATOR_BITS),
        .SHIFT(SHIFT), .OUTPUT_BITS(OUTPUT_BITS), .ROUNDS(ROUNDS)
    ) real_part (
        .clk(clk), .reset(reset), .valid(valid), .last(last), .subtract(is_q), .sample(sample),
        .coefficient(is_q ? weight_q : weight_i), .is_busy(is_busy), .is_done(is_done), .result(sum_i)
    ), imaginary_part (
        .clk(clk), .reset(reset), .valid(valid), .last(last), .subtract(1'b0), .sample(sample),
        .coefficient(is_q ? weight_i : weight_q), .is_busy(unused_busy), .is_done(unused_done), .result(sum_q)
    );

    always @(posedge clk) begin
        is_q <= index[0];
        if (reset) {out_valid, out_last} <= 2'b00;
        else if (is_done) out_valid <= 1'b1;
        else if (out_valid && out_ready) {out_valid, out_last} <= {2{!out_last}};
    end
endmodule

`default_nettype wire
