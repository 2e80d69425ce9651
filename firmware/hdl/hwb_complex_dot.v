// The exact sum of weight * sample over TERMS complex pairs, 4 + $clog2(TERMS) clocks later.
// In each number I is the low half. The registers around the multipliers are those of a DSP block. Where the tools
// leave them outside it, the second one after each product lets the first be placed beside the multiplier.
`default_nettype none

module hwb_complex_dot #(
    parameter integer TERMS = 8,
    parameter integer SAMPLE_BITS = 16,
    parameter integer CODE_BITS = 16
) (
    input  wire                                           clk,
    input  wire [                2*TERMS*SAMPLE_BITS-1:0] samples,
    input  wire [                  2*TERMS*CODE_BITS-1:0] weights,
    output wire [SAMPLE_BITS+CODE_BITS+$clog2(TERMS):0] sum_i,
    output wire [SAMPLE_BITS+CODE_BITS+$clog2(TERMS):0] sum_q
);
    localparam integer PRODUCT_BITS = SAMPLE_BITS + CODE_BITS, TERM_BITS = PRODUCT_BITS + 1;

    reg [TERMS*TERM_BITS-1:0] terms_i, terms_q;

    genvar term;
    generate
        for (term = 0; term < TERMS; term = term + 1) begin : terms
            reg signed [SAMPLE_BITS-1:0] sample_i, sample_q;
            reg signed [CODE_BITS-1:0] weight_i, weight_q;
            reg signed [PRODUCT_BITS-1:0] ii, qq, iq, qi, ii_held, qq_held, iq_held, qi_held;

            always @(posedge clk) begin
                {sample_q, sample_i} <= samples[2*term*SAMPLE_BITS+:2*SAMPLE_BITS];
                {weight_q, weight_i} <= weights[2*term*CODE_BITS+:2*CODE_BITS];
                ii <= sample_i * weight_i;
                qq <= sample_q * weight_q;
                iq <= sample_i * weight_q;
                qi <= sample_q * weight_i;
                {ii_held, qq_held, iq_held, qi_held} <= {ii, qq, iq, qi};
                terms_i[term*TERM_BITS+:TERM_BITS] <= ii_held - qq_held;
                terms_q[term*TERM_BITS+:TERM_BITS] <= iq_held + qi_held;
            end
        end
    endgenerate

    hwb_adder_tree #(.TERMS(TERMS), .BITS(TERM_BITS)) tree_i (.clk(clk), .terms(terms_i), .sum(sum_i));
    hwb_adder_tree #(.TERMS(TERMS), .BITS(TERM_BITS)) tree_q (.clk(clk), .terms(terms_q), .sum(sum_q));
endmodule

`default_nettype wire
