// An FIR filter for each element and their sum, on ELEMENT_LANES * TAP_LANES multipliers for each beam.
//
// A lane works through every ELEMENT_LANES-th element and every TAP_LANES-th tap, one product in each step.
// A sum is complete 6 + $clog2(lanes) clocks after its last step. Before the first sample, all samples were 0.
`default_nettype none

module hwb_fir_bank #(
    parameter integer ELEMENTS = 4,
    parameter integer TAPS = 15,
    parameter integer ELEMENT_LANES = 1,
    parameter integer TAP_LANES = 1,
    parameter integer BEAMS = 1,
    parameter integer SAMPLE_BITS = 16,
    parameter integer CODE_BITS = 16,
    parameter integer SUM_BITS = 40
) (
    input  wire                                               clk,
    input  wire                                               reset,
    input  wire                                               starts,      // the clock before a beat's first step
    input  wire [                   ELEMENTS*SAMPLE_BITS-1:0] samples,     // with `starts`
    input  wire                                               is_stepping,
    input  wire [BEAMS*ELEMENT_LANES*TAP_LANES*CODE_BITS-1:0] taps,        // two clocks after their step
    output reg  [                         BEAMS*SUM_BITS-1:0] sums
);
    localparam integer LANES = ELEMENT_LANES * TAP_LANES, LEVELS = $clog2(LANES);
    localparam integer GROUPS = (ELEMENTS + ELEMENT_LANES - 1) / ELEMENT_LANES, GROUP_BITS = $clog2(GROUPS + 1);
    localparam integer LAST_PASS = (TAPS - 1) / TAP_LANES * TAP_LANES;
    localparam integer TIME_BITS = $clog2(TAPS + 1 > LAST_PASS + TAP_LANES ? TAPS + 1 : LAST_PASS + TAP_LANES);
    localparam integer PRODUCT_BITS = SAMPLE_BITS + CODE_BITS, TREE_BITS = PRODUCT_BITS + LEVELS;

    reg [ELEMENTS*SAMPLE_BITS-1:0] waiting;  // the present group's samples are lowest
    reg [GROUP_BITS-1:0] group;
    reg [TIME_BITS-1:0] first_tap, newest = 0, known = 0;
    reg [BEAMS*LANES*PRODUCT_BITS-1:0] products;  // by beam, then by lane
    wire restarts;

    hwb_delay #(.CLOCKS(6 + LEVELS)) first_step (.clk(clk), .reset(1'b0), .in(starts), .out(restarts));

    always @(posedge clk) begin
        if (starts) begin
            {waiting, newest} <= {samples, newest + 1'b1};
            {group, first_tap} <= 0;
            if (known != TAPS[TIME_BITS-1:0]) known <= known + 1'b1;
        end else if (is_stepping && first_tap == LAST_PASS[TIME_BITS-1:0]) begin
            waiting <= waiting >> ELEMENT_LANES * SAMPLE_BITS;
            group <= group + 1'b1;
            first_tap <= 0;
        end else if (is_stepping) begin
            first_tap <= first_tap + TAP_LANES[TIME_BITS-1:0];
        end
        if (reset) {newest, known} <= 0;
    end

    genvar lane, beam;
    generate
        for (lane = 0; lane < LANES; lane = lane + 1) begin : lanes
            localparam integer ELEMENT = lane / TAP_LANES, TAP = lane % TAP_LANES;
            localparam integer OWN_GROUPS = (ELEMENTS - ELEMENT + ELEMENT_LANES - 1) / ELEMENT_LANES;
            localparam integer ADDRESS_BITS = $clog2(GROUPS) + TIME_BITS;

            reg [SAMPLE_BITS-1:0] history[0:GROUPS*2**TIME_BITS-1];
            reg [GROUP_BITS+TIME_BITS-1:0] read_address;
            reg [SAMPLE_BITS-1:0] fetched;
            reg signed [SAMPLE_BITS-1:0] sample;
            reg [1:0] is_used;  // not past the last element, the last tap or the oldest sample

            wire [TIME_BITS-1:0] tap = first_tap + TAP[TIME_BITS-1:0];
            wire [GROUP_BITS+TIME_BITS-1:0] write_address = {group, newest};
            wire unused_group = ^{read_address, write_address};

            always @(posedge clk) begin
                if (is_stepping && first_tap == 0)
                    history[write_address[ADDRESS_BITS-1:0]] <= waiting[ELEMENT*SAMPLE_BITS+:SAMPLE_BITS];
                fetched <= history[read_address[ADDRESS_BITS-1:0]];
            end

            always @(posedge clk) begin
                read_address <= {group, newest - tap};
                is_used <= {is_used[0], tap < known && group < OWN_GROUPS[GROUP_BITS-1:0]};
                sample <= is_used[1] ? fetched : 0;
            end

            for (beam = 0; beam < BEAMS; beam = beam + 1) begin : beams
                reg signed [CODE_BITS-1:0] coefficient;
                reg signed [PRODUCT_BITS-1:0] product;

                always @(posedge clk) begin
                    coefficient <= is_used[1] ? taps[(beam*LANES+lane)*CODE_BITS+:CODE_BITS] : 0;
                    product <= sample * coefficient;
                    products[(beam*LANES+lane)*PRODUCT_BITS+:PRODUCT_BITS] <= product;
                end
            end
        end

        for (beam = 0; beam < BEAMS; beam = beam + 1) begin : accumulators
            wire [TREE_BITS-1:0] step_sum;
            wire [SUM_BITS+TREE_BITS-1:0] extended = {{SUM_BITS{step_sum[TREE_BITS-1]}}, step_sum};
            wire unused_wrap = ^extended;

            hwb_adder_tree #(.TERMS(LANES), .BITS(PRODUCT_BITS)) tree (
                .clk(clk), .terms(products[beam*LANES*PRODUCT_BITS+:LANES*PRODUCT_BITS]), .sum(step_sum)
            );

            always @(posedge clk)
                sums[beam*SUM_BITS+:SUM_BITS] <= (restarts ? 0 : sums[beam*SUM_BITS+:SUM_BITS]) + extended[SUM_BITS-1:0];
        end
    endgenerate
endmodule

`default_nettype wire
