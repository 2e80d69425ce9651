// The free-running hwb_flow around a pipeline, with any source, any sink and any resets.
module formal_free_running #(
    parameter integer STEPS = 1
) (
    input wire clk,
    input wire reset,
    input wire in_valid,
    input wire [1:0] in_data,
    input wire out_ready,
    input wire reports
);
    reg [2:0] since_beat = STEPS;
    reg lost_input = 0, lost_output = 0;
    wire in_ready, result_valid, out_valid, due_valid;
    wire [1:0] result, out_data, due_data, lost;
    wire is_free = since_beat >= STEPS, fits = in_valid && is_free;

    hwb_delay #(.BITS(3), .CLOCKS(3)) pipeline (
        .clk(clk), .reset(reset), .in({in_valid && in_ready, in_data}), .out({result_valid, result})
    );
    hwb_flow #(.BITS(2), .DEPTH_BITS(2), .STEPS(STEPS), .FREE_RUNNING(1'b1)) flow (
        .clk(clk), .reset(reset), .in_valid(in_valid), .in_ready(in_ready), .result_valid(result_valid), .result(result),
        .out_valid(out_valid), .out_ready(out_ready), .out_data(out_data), .reports(reports), .lost(lost)
    );
    hwb_delay #(.BITS(3), .CLOCKS(5)) ideal (
        .clk(clk), .reset(reset), .in(fits ? {1'b1, in_data} : 3'd0), .out({due_valid, due_data})
    );

    always @(posedge clk) begin
        since_beat <= reset ? STEPS : fits ? 1 : since_beat + !is_free;
        if (reports) {lost_input, lost_output} <= 0;
        if (in_valid && !is_free && !reset) lost_input <= 1;
        if (due_valid && !out_ready && !reset) lost_output <= 1;
    end

    always @* begin
        assert (in_ready == is_free);  // only the arithmetic's own clocks can refuse a beat
        assert ({out_valid, out_data} == {due_valid, due_data});  // each beat after a fixed delay, and zeros between
        assert (lost == {lost_output, lost_input});  // every loss is reported, and nothing else
    end
endmodule
