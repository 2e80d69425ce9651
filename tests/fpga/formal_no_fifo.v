// Takes hwb_flow's place in formal_beams.v. formal_stream.v proves that the real one passes each result on unchanged.
module hwb_flow #(
    parameter integer BITS = 32,
    parameter integer DEPTH_BITS = 5,
    parameter integer STEPS = 1,
    parameter [0:0] FREE_RUNNING = 1'b0
) (
    input  wire            clk,
    input  wire            reset,
    input  wire            in_valid,
    output wire            in_ready,
    input  wire            result_valid,
    input  wire [BITS-1:0] result,
    output wire            out_valid,
    input  wire            out_ready,
    output wire [BITS-1:0] out_data,
    input  wire            reports,
    output wire [     1:0] lost
);
    assign {in_ready, out_valid, out_data, lost} = {1'b1, result_valid, result, 2'b00};
endmodule
