// The exact sum of signed terms, $clog2(TERMS) clocks later.
`default_nettype none

module hwb_adder_tree #(
    parameter integer TERMS = 2,
    parameter integer BITS = 16
) (
    input  wire                          clk,
    input  wire [        TERMS*BITS-1:0] terms,
    output wire [BITS+$clog2(TERMS)-1:0] sum
);
    localparam integer LEVELS = $clog2(TERMS), LEAVES = 2 ** LEVELS;

    wire unused_clk = clk;  // with one term there is nothing to add

    genvar level, node;
    generate
        for (level = 0; level <= LEVELS; level = level + 1) begin : levels
            for (node = 0; node < LEAVES >> level; node = node + 1) begin : nodes
                wire signed [BITS+level-1:0] value;

                if (node << level >= TERMS) begin : padding
                    wire unused_zero = ^value;

                    assign value = 0;
                end else if (level == 0) begin : leaf
                    assign value = terms[node*BITS+:BITS];
                end else begin : adder
                    reg signed [BITS+level-1:0] total;

                    assign value = total;
                    always @(posedge clk) total <= levels[level-1].nodes[2*node].value + levels[level-1].nodes[2*node+1].value;
                end
            end
        end
    endgenerate

    assign sum = levels[LEVELS].nodes[0].value;
endmodule

`default_nettype wire
