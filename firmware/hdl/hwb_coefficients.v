// Double-buffered coefficient RAM. A beam's bytes fill the idle bank, and the banks swap between two samples.
`default_nettype none

module hwb_coefficients #(
    parameter integer WORDS = 2,
    parameter integer FIELDS = 1,  // in a word, the first of them lowest
    parameter integer BITS = 12    // in a field
) (
    input  wire                       clk,
    input  wire                       reset,
    input  wire                       beam_valid,
    output wire                       beam_ready,
    input  wire [                7:0] beam_byte,
    input  wire                       beam_last,
    input  wire                       may_swap,
    output reg                        is_loaded,
    input  wire [$clog2(WORDS+1)-1:0] address,
    output reg  [    FIELDS*BITS-1:0] word         // a clock after its address
);
    localparam integer FIELD_BYTES = (BITS + 7) / 8, WORD_BYTES = FIELDS * FIELD_BYTES, LAST_BYTE = WORD_BYTES - 1;
    localparam integer ADDRESS_BITS = $clog2(WORDS + 1);

    reg [FIELDS*BITS-1:0] banks[0:2**(ADDRESS_BITS+1)-1];
    reg [8*WORD_BYTES-1:0] gathered;
    reg [ADDRESS_BITS-1:0] filled;
    reg [2:0] bytes;
    reg bank, is_full;
    wire [FIELDS*BITS-1:0] incoming;

    wire takes = beam_valid && beam_ready;
    wire [8*WORD_BYTES+7:0] shifted = {beam_byte, gathered};
    wire unused_padding = ^shifted;

    assign beam_ready = !is_full;

    genvar field;
    generate
        for (field = 0; field < FIELDS; field = field + 1) begin : fields
            assign incoming[field*BITS+:BITS] = shifted[8+8*field*FIELD_BYTES+:BITS];
        end
    endgenerate

    always @(posedge clk) begin
        word <= banks[{bank, address}];
        if (takes && bytes == LAST_BYTE[2:0]) banks[{!bank, filled}] <= incoming;
    end

    always @(posedge clk) begin
        if (reset) begin
            {bank, is_full, is_loaded, bytes, filled} <= 0;
        end else if (takes) begin
            gathered <= shifted[8+:8*WORD_BYTES];
            bytes <= bytes == LAST_BYTE[2:0] ? 3'd0 : bytes + 1'b1;
            if (bytes == LAST_BYTE[2:0]) filled <= beam_last ? 0 : filled + 1'b1;
            is_full <= beam_last;
        end else if (is_full && may_swap) begin
            {bank, is_full, is_loaded} <= {!bank, 2'b01};
        end
    end
endmodule

`default_nettype wire
