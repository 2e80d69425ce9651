// Gathers the pieces of a word from a few pins, lowest first. `in_last` also ends a word, to recover from a lost piece.
`default_nettype none

module hwb_widen #(
    parameter integer PIN_BITS = 8,
    parameter integer BITS = 16
) (
    input  wire                clk,
    input  wire                reset,
    input  wire                in_valid,
    output wire                in_ready,
    input  wire [PIN_BITS-1:0] in_data,
    input  wire                in_last,
    output reg                 out_valid,
    input  wire                out_ready,
    output wire [    BITS-1:0] out_data,
    output reg                 out_last
);
    localparam integer PIECES = (BITS + PIN_BITS - 1) / PIN_BITS, LAST_PIECE = PIECES - 1;
    localparam integer COUNT_BITS = $clog2(PIECES + 1);

    reg [PIECES*PIN_BITS-1:0] word;
    reg [COUNT_BITS-1:0] count;

    wire [(PIECES+1)*PIN_BITS-1:0] shifted = {in_data, word};
    wire unused_piece = ^shifted[PIN_BITS-1:0];
    wire ends = in_last || count == LAST_PIECE[COUNT_BITS-1:0];

    assign in_ready = !out_valid && !reset;
    assign out_data = word[BITS-1:0];

    always @(posedge clk) begin
        if (out_ready) out_valid <= 1'b0;
        if (in_valid && in_ready) begin
            {out_valid, word, out_last} <= {ends, shifted[PIN_BITS+:PIECES*PIN_BITS], in_last};
            count <= ends ? 0 : count + 1'b1;
        end
        if (reset) {out_valid, count} <= 0;
    end
endmodule

`default_nettype wire
