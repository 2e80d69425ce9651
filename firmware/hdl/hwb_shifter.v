// Sends a beam to shift-register parts in SPI mode 0, by a program with a step for each bit and each latch pulse.
// A step is {kind, argument}. The argument of BIT is a byte's address and then three bits for the bit in it.
`default_nettype none

module hwb_shifter #(
    parameter integer BEAM_BYTES = 16,
    parameter integer STEPS = 129,
    parameter integer LINES = 1,
    parameter integer HALF_PERIOD = 6  // in clocks
) (
    input  wire                            clk,
    input  wire                            reset,
    input  wire                            beam_valid,
    output wire                            beam_ready,
    input  wire [                     7:0] beam_byte,
    input  wire                            beam_last,
    output reg  [       $clog2(STEPS)-1:0] step_address,
    input  wire [$clog2(BEAM_BYTES+1)+7:0] step,          // a clock after its address
    output reg                             sck,
    output reg                             mosi,
    output reg  [               LINES-1:0] latch
);
    localparam [1:0] ONE = 2'd1, BIT = 2'd2, LATCH = 2'd3;  // and 0 sends a zero
    localparam integer ADDRESS_BITS = $clog2(BEAM_BYTES + 1), ARGUMENT_BITS = ADDRESS_BITS + 6;
    // Two clocks fetch the step and its byte; the data then stands for half a period on each side of the edge.
    localparam integer RISE = 2 + HALF_PERIOD, FALL = 2 + 2 * HALF_PERIOD, TIME_BITS = $clog2(FALL + 1);
    localparam integer LAST_STEP = STEPS - 1;

    reg [7:0] codes[0:2**ADDRESS_BITS-1];
    reg [7:0] code;
    reg [ADDRESS_BITS-1:0] filled;
    reg [TIME_BITS-1:0] elapsed;
    reg is_sending;
    integer line;

    wire [1:0] kind = step[ARGUMENT_BITS+:2];
    wire [ARGUMENT_BITS-1:0] argument = step[ARGUMENT_BITS-1:0];

    assign beam_ready = !is_sending;

    always @(posedge clk) begin
        code <= codes[argument[3+:ADDRESS_BITS]];
        if (beam_valid && beam_ready) codes[filled] <= beam_byte;
    end

    always @(posedge clk) begin
        if (reset) begin
            {is_sending, filled, elapsed, step_address, sck, mosi, latch} <= 0;
        end else if (!is_sending) begin
            if (beam_valid) {is_sending, filled} <= {beam_last, beam_last ? {ADDRESS_BITS{1'b0}} : filled + 1'b1};
        end else begin
            elapsed <= elapsed + 1'b1;
            if (elapsed == 2) mosi <= kind == ONE || (kind == BIT && code[argument[2:0]]);
            if (elapsed == RISE[TIME_BITS-1:0]) begin
                sck <= kind != LATCH;
                for (line = 0; line < LINES; line = line + 1) latch[line] <= kind == LATCH && argument[5:0] == line[5:0];
            end
            if (elapsed == FALL[TIME_BITS-1:0]) begin
                {elapsed, sck, latch} <= 0;
                is_sending <= step_address != LAST_STEP[$clog2(STEPS)-1:0];
                step_address <= step_address == LAST_STEP[$clog2(STEPS)-1:0] ? 0 : step_address + 1'b1;
            end
        end
    end
    wire unused_argument = ^argument;
endmodule

`default_nettype wire
