// Sends each word in pieces over a few pins, lowest first. The last piece is filled up with the sign.
`default_nettype none

module hwb_narrow #(
    parameter integer PIN_BITS = 8,
    parameter integer BITS = 16
) (
    input  wire                clk,
    input  wire                reset,
    input  wire                in_valid,
    output wire                in_ready,
    input  wire [    BITS-1:0] in_data,
    input  wire                in_last,
    output wire                out_valid,
    input  wire                out_ready,
    output wire [PIN_BITS-1:0] out_data,
    output wire                out_last
);
    localparam integer PIECES = (BITS + PIN_BITS - 1) / PIN_BITS, COUNT_BITS = $clog2(PIECES + 1);

    reg [PIECES*PIN_BITS-1:0] word;
    reg [COUNT_BITS-1:0] left;
    reg is_last;

    assign in_ready = left == 0;
    assign {out_valid, out_data, out_last} = {left != 0, word[PIN_BITS-1:0], is_last && left == 1};

    always @(posedge clk) begin
        if (in_valid && in_ready) begin
            word <= {{PIECES * PIN_BITS - BITS + 1{in_data[BITS-1]}}, in_data[BITS-2:0]};
            {is_last, left} <= {in_last, PIECES[COUNT_BITS-1:0]};
        end else if (out_valid && out_ready) begin
            {word, left} <= {word >> PIN_BITS, left - 1'b1};
        end
        if (reset) left <= 0;
    end
endmodule

`default_nettype wire
