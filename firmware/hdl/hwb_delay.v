// A delay of so many clocks. Tie `reset` low for data, so that the tools may use shift-register cells.
`default_nettype none

module hwb_delay #(
    parameter integer BITS = 1,
    parameter integer CLOCKS = 1
) (
    input  wire            clk,
    input  wire            reset,
    input  wire [BITS-1:0] in,
    output wire [BITS-1:0] out
);
    reg  [    CLOCKS*BITS-1:0] stages = 0;
    wire [(CLOCKS+1)*BITS-1:0] shifted = {stages, in};

    assign out = shifted[CLOCKS*BITS+:BITS];

    always @(posedge clk) stages <= reset ? 0 : shifted[CLOCKS*BITS-1:0];
endmodule

`default_nettype wire
