// hwb_flow around a pipeline, with any source, any sink and any resets. Each beat carries its own number.
module formal_stream #(
    parameter integer STEPS = 1
) (
    input wire clk,
    input wire reset,
    input wire in_valid,
    input wire out_ready
);
    reg [2:0] sent = 0, received = 0, held_data = 0, idle = 0, since_beat = STEPS;
    reg was_held = 0, was_empty = 0;
    wire in_ready, result_valid, out_valid;
    wire [2:0] result, out_data;
    wire [1:0] lost;
    wire accepts = in_valid && in_ready;

    hwb_delay #(.BITS(4), .CLOCKS(3)) pipeline (.clk(clk), .reset(reset), .in({accepts, sent}), .out({result_valid, result}));
    hwb_flow #(.BITS(3), .DEPTH_BITS(2), .STEPS(STEPS)) flow (
        .clk(clk), .reset(reset), .in_valid(in_valid), .in_ready(in_ready), .result_valid(result_valid), .result(result),
        .out_valid(out_valid), .out_ready(out_ready), .out_data(out_data), .reports(1'b0), .lost(lost)
    );

    always @(posedge clk) begin
        sent <= sent + accepts;
        received <= received + (out_valid && out_ready);
        {was_held, held_data, was_empty} <= {out_valid && !out_ready, out_data, sent == received};
        idle <= sent == received || out_valid ? 0 : idle + 1;
        since_beat <= accepts ? 1 : since_beat + (since_beat < STEPS);
        if (reset) {sent, received, was_held, was_empty, idle, since_beat} <= STEPS;
    end

    always @* begin
        if (was_held) assert (out_valid && out_data == held_data);  // an output stands until it is taken
        if (out_valid) assert (sent != received && out_data == received);  // none is lost, repeated or out of order
        assert (idle < 5);  // TVALID comes without waiting for TREADY
        if (was_empty && sent == received) assert (in_ready);  // an empty core takes a beat
        if (in_ready) assert (since_beat >= STEPS);  // the arithmetic gets its clocks
        if (!out_valid) assert (out_data == 0);  // an idle output is zero
        assert (lost == 0);  // a stall is no loss
    end
endmodule
