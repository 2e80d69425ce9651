// The core's arithmetic in one of three forms: weight-and-sum, its transmit form, or filter-and-sum.
// The results of a beat are ready 8 + $clog2(TERMS) clocks after its last step.
// A beat's samples and results are in order of time, and then of channel. All of its times use the same codes.
`default_nettype none

module hwb_arithmetic #(
    parameter [0:0] FILTERS = 1'b0,
    parameter [0:0] TRANSMITS = 1'b0,
    parameter integer ELEMENTS = 8,
    parameter integer CODES = 2,
    parameter integer ELEMENT_LANES = 8,
    parameter integer CODE_LANES = 2,
    parameter integer BEAMS = 1,
    parameter integer TIMES = 1,    // samples of each channel in a beat; 1 for filters
    parameter integer INPUTS = 16,  // numbers in a beat
    parameter integer OUTPUTS = 2,
    parameter integer TERMS = 8,    // of each adder tree
    parameter integer SAMPLE_BITS = 16,
    parameter integer CODE_BITS = 16,
    parameter integer ACCUMULATOR_BITS = 36,
    parameter integer SHIFT = 19,
    parameter integer OUTPUT_BITS = 16,
    parameter [0:0] ROUNDS = 1'b1
) (
    input  wire                                                clk,
    input  wire                                                reset,
    input  wire [                      INPUTS*SAMPLE_BITS-1:0] samples,      // three clocks before `starts`
    input  wire                                                starts,       // the clock before the first step
    input  wire                                                is_stepping,
    input  wire [BEAMS*ELEMENT_LANES*CODE_LANES*CODE_BITS-1:0] codes,        // two clocks after their step
    output wire [                     OUTPUTS*OUTPUT_BITS-1:0] results,
    output wire [                                   BEAMS-1:0] saturated
);
    localparam integer SUM_BITS = FILTERS ? ACCUMULATOR_BITS : SAMPLE_BITS + CODE_BITS + $clog2(TERMS) + 1;
    localparam integer PAIR_BITS = 2 * CODE_BITS, PER_BEAM = FILTERS ? 1 : 2;
    localparam integer INSTANT_BITS = INPUTS / TIMES * SAMPLE_BITS, CHANNELS = TRANSMITS ? ELEMENTS : BEAMS;

    wire [INPUTS*SAMPLE_BITS-1:0] delayed;
    wire [OUTPUTS*SUM_BITS-1:0] sums;
    wire [OUTPUTS-1:0] is_clipped;

    hwb_delay #(.BITS(INPUTS * SAMPLE_BITS), .CLOCKS(FILTERS ? 3 : 6)) wait_for_codes (
        .clk(clk), .reset(1'b0), .in(samples), .out(delayed)
    );

    genvar pair, term, each, instant;
    generate
        if (FILTERS) begin : filters
            hwb_fir_bank #(
                .ELEMENTS(ELEMENTS), .TAPS(CODES), .ELEMENT_LANES(ELEMENT_LANES), .TAP_LANES(CODE_LANES), .BEAMS(BEAMS),
                .SAMPLE_BITS(SAMPLE_BITS), .CODE_BITS(CODE_BITS), .SUM_BITS(SUM_BITS)
            ) bank (
                .clk(clk), .reset(reset), .starts(starts), .samples(delayed), .is_stepping(is_stepping), .taps(codes),
                .sums(sums)
            );
        end else begin : weights
            wire unused_steps = ^{reset, starts, is_stepping, CODES[0]};

            // On receive each beam sums over the elements. On transmit each element sums over the beams.
            for (pair = 0; pair < OUTPUTS / 2; pair = pair + 1) begin : pairs
                localparam integer INSTANT = pair / CHANNELS, CHANNEL = pair % CHANNELS;

                wire [TERMS*PAIR_BITS-1:0] factors;

                for (term = 0; term < TERMS; term = term + 1) begin : terms
                    localparam integer AT = TRANSMITS ? term * ELEMENTS + CHANNEL : CHANNEL * ELEMENTS + term;

                    assign factors[term*PAIR_BITS+:PAIR_BITS] = codes[AT*PAIR_BITS+:PAIR_BITS];
                end

                hwb_complex_dot #(.TERMS(TERMS), .SAMPLE_BITS(SAMPLE_BITS), .CODE_BITS(CODE_BITS)) dot (
                    .clk(clk), .samples(delayed[INSTANT*INSTANT_BITS+:INSTANT_BITS]), .weights(factors),
                    .sum_i(sums[2*pair*SUM_BITS+:SUM_BITS]), .sum_q(sums[(2*pair+1)*SUM_BITS+:SUM_BITS])
                );
            end
        end

        for (each = 0; each < OUTPUTS; each = each + 1) begin : outputs
            hwb_round #(
                .SUM_BITS(SUM_BITS), .ACCUMULATOR_BITS(ACCUMULATOR_BITS), .SHIFT(SHIFT), .OUTPUT_BITS(OUTPUT_BITS),
                .ROUNDS(ROUNDS)
            ) round (
                .clk(clk), .sum(sums[each*SUM_BITS+:SUM_BITS]), .result(results[each*OUTPUT_BITS+:OUTPUT_BITS]),
                .saturated(is_clipped[each])
            );
        end

        if (TRANSMITS) begin : shared_flag
            assign saturated = {BEAMS{|is_clipped}};
        end else begin : own_flags
            for (each = 0; each < BEAMS; each = each + 1) begin : beams
                wire [TIMES-1:0] by_time;

                for (instant = 0; instant < TIMES; instant = instant + 1) begin : instants
                    assign by_time[instant] = |is_clipped[(instant*CHANNELS+each)*PER_BEAM+:PER_BEAM];
                end
                assign saturated[each] = |by_time;
            end
        end
    endgenerate
endmodule

`default_nettype wire
