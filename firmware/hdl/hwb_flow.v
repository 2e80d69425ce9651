// The AXI4-Stream handshakes around a pipeline that never stalls.
//
// A beat is accepted only while the output FIFO has room for it and for all that are still in the pipeline. So
// back-pressure needs no clock enable on the arithmetic, and both ready and valid come straight from registers.
`default_nettype none

module hwb_flow #(
    parameter integer BITS = 32,
    parameter integer DEPTH_BITS = 5,  // full rate needs 2 ** DEPTH_BITS - 2 to be at least the latency
    parameter integer STEPS = 1        // the clocks that the pipeline needs for each beat
) (
    input  wire            clk,
    input  wire            reset,
    input  wire            in_valid,
    output reg             in_ready,
    input  wire            result_valid,
    input  wire [BITS-1:0] result,
    output reg             out_valid,
    input  wire            out_ready,
    output reg  [BITS-1:0] out_data
);
    localparam integer DEPTH = 2 ** DEPTH_BITS, ALMOST_FULL = DEPTH - 1;
    localparam integer WAIT_BITS = $clog2(STEPS + 1), WAIT = STEPS - 1;

    reg [BITS-1:0] fifo[0:DEPTH-1];
    reg [DEPTH_BITS:0] written, read, outstanding;
    reg [WAIT_BITS-1:0] wait_left;

    initial {in_ready, out_valid, written, read, outstanding, wait_left} = 0;

    wire accepts = in_valid && in_ready, delivers = out_valid && out_ready;
    wire advances = !out_valid || out_ready, has_data = written != read;
    wire [WAIT_BITS-1:0] next_wait = accepts ? WAIT[WAIT_BITS-1:0] : wait_left == 0 ? 0 : wait_left - 1'b1;

    always @(posedge clk) begin
        if (result_valid) fifo[written[DEPTH_BITS-1:0]] <= result;
        if (advances && has_data) out_data <= fifo[read[DEPTH_BITS-1:0]];
    end

    always @(posedge clk) begin
        if (accepts != delivers) outstanding <= accepts ? outstanding + 1'b1 : outstanding - 1'b1;
        if (result_valid) written <= written + 1'b1;
        if (advances) out_valid <= has_data;
        if (advances && has_data) read <= read + 1'b1;
        wait_left <= next_wait;
        in_ready <= outstanding < ALMOST_FULL[DEPTH_BITS:0] && next_wait == 0;
        if (reset) {in_ready, out_valid, written, read, outstanding, wait_left} <= 0;
    end
endmodule

`default_nettype wire
