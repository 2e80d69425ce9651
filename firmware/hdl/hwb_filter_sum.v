// An FIR filter for each element, and the sum of them all, on one multiplier.
// Samples come one of each element in turn, and each such set gives one output.
`default_nettype none

module hwb_filter_sum #(
    parameter integer ELEMENTS = 4,
    parameter integer TAPS = 15,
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
    output wire                   out_last
);
    wire [$clog2(ELEMENTS*TAPS+1)-1:0] index;
    wire [SAMPLE_BITS-1:0] sample;
    wire [COEFFICIENT_BITS-1:0] tap;
    wire is_loaded, is_playing, valid, last, is_busy, is_done;

    assign out_last = 1'b1;

    hwb_coefficients #(.WORDS(ELEMENTS * TAPS), .FIELDS(1), .BITS(COEFFICIENT_BITS)) taps (
        .clk(clk), .reset(reset), .beam_valid(beam_valid), .beam_ready(beam_ready), .beam_byte(beam_byte),
        .beam_last(beam_last), .may_swap(!is_playing), .is_loaded(is_loaded), .address(index), .word(tap)
    );
    hwb_history #(.CHANNELS(ELEMENTS), .TAPS(TAPS), .BITS(SAMPLE_BITS)) history (
        .clk(clk), .reset(reset), .in_valid(in_valid), .in_ready(in_ready), .in_data(in_data), .in_last(in_last),
        .may_start(is_loaded && !is_busy && !out_valid), .is_playing(is_playing), .index(index), .valid(valid),
        .last(last), .sample(sample)
    );
    hwb_accumulator #(
        .SAMPLE_BITS(SAMPLE_BITS), .COEFFICIENT_BITS(COEFFICIENT_BITS), .ACCUMULATOR_BITS(ACCUMULATOR_BITS),
        .SHIFT(SHIFT), .OUTPUT_BITS(OUTPUT_BITS), .ROUNDS(ROUNDS)
    ) total (
        .clk(clk), .reset(reset), .valid(valid), .last(last), .subtract(1'b0), .sample(sample), .coefficient(tap),
        .is_busy(is_busy), .is_done(is_done), .result(out_data)
    );

    always @(posedge clk) out_valid <= !reset && (is_done || (out_valid && !out_ready));
endmodule

`default_nettype wire
