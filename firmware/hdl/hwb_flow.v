// The AXI4-Stream handshakes around a pipeline that never stalls.
//
// A beat is accepted only while the output FIFO has room for it and for all that are still in the pipeline. So
// back-pressure needs no clock enable on the arithmetic, and both ready and valid come straight from registers.
//
// FREE_RUNNING is for converters, which cannot wait. There is no FIFO, so the latency never changes. Each output stands
// for one clock, and a beat that is not taken, at either end, is lost and flagged.
//
// In both modes `out_data` is zero unless it is valid, since a DAC converts it at every clock.
`default_nettype none

module hwb_flow #(
    parameter integer BITS = 32,
    parameter integer DEPTH_BITS = 5,  // full rate needs 2 ** DEPTH_BITS - 2 to be at least the latency
    parameter integer STEPS = 1,       // the clocks that the pipeline needs for each beat
    parameter [0:0] FREE_RUNNING = 1'b0
) (
    input  wire            clk,
    input  wire            reset,
    input  wire            in_valid,
    output reg             in_ready,
    input  wire            result_valid,
    input  wire [BITS-1:0] result,
    output reg             out_valid,
    input  wire            out_ready,
    output reg  [BITS-1:0] out_data,
    input  wire            reports,  // `lost` is taken, and starts anew
    output reg  [     1:0] lost      // {at the output, at the input}; a reset does not clear it
);
    localparam integer DEPTH = 2 ** DEPTH_BITS, ALMOST_FULL = DEPTH - 1;
    localparam integer WAIT_BITS = $clog2(STEPS + 1), WAIT = STEPS - 1;

    reg [WAIT_BITS-1:0] wait_left;
    wire has_room, has_data;
    wire [BITS-1:0] next_data;

    initial {out_valid, out_data, wait_left, lost} = 0;
    initial in_ready = FREE_RUNNING;

    wire accepts = in_valid && in_ready;
    wire advances = FREE_RUNNING || !out_valid || out_ready;
    wire [WAIT_BITS-1:0] next_wait = accepts ? WAIT[WAIT_BITS-1:0] : wait_left == 0 ? 0 : wait_left - 1'b1;
    wire [1:0] loses = FREE_RUNNING && !reset ? {out_valid && !out_ready, in_valid && !in_ready} : 2'b00;

    generate
        if (FREE_RUNNING) begin : direct
            // This takes the clock that the FIFO would, so both modes have the same latency.
            reg [BITS-1:0] held;
            reg is_held = 1'b0;

            assign {has_room, has_data, next_data} = {1'b1, is_held, held};

            always @(posedge clk) {is_held, held} <= {result_valid && !reset, result};
        end else begin : buffered
            reg [BITS-1:0] fifo[0:DEPTH-1];
            reg [DEPTH_BITS:0] written = 0, read = 0, outstanding = 0;
            wire delivers = out_valid && out_ready;

            assign has_room = outstanding < ALMOST_FULL[DEPTH_BITS:0];
            assign has_data = written != read;
            assign next_data = fifo[read[DEPTH_BITS-1:0]];

            always @(posedge clk) if (result_valid) fifo[written[DEPTH_BITS-1:0]] <= result;

            always @(posedge clk) begin
                if (accepts != delivers) outstanding <= accepts ? outstanding + 1'b1 : outstanding - 1'b1;
                if (result_valid) written <= written + 1'b1;
                if (advances && has_data) read <= read + 1'b1;
                if (reset) {written, read, outstanding} <= 0;
            end
        end
    endgenerate

    // In this form the zero is the flip-flops' own synchronous reset, and adds no logic to the data.
    always @(posedge clk)
        if (reset || (advances && !has_data)) out_data <= 0;
        else if (advances) out_data <= next_data;

    always @(posedge clk) begin
        if (advances) out_valid <= has_data;
        wait_left <= next_wait;
        in_ready <= has_room && next_wait == 0;
        lost <= (reports ? 2'b00 : lost) | loses;
        if (reset) {out_valid, wait_left} <= 0;
        if (reset) in_ready <= FREE_RUNNING;  // a converter has a beat on the first clock after the reset
    end
endmodule

`default_nettype wire
