// The core, with two elements and tables of two beams. Its clocks, stream reset, TUSER and trigger do anything.
//
// The elements' samples are 1 and -1. Software gives both weights of a beam the same value, one after the other, and
// commits and selects as it likes, without waiting. So an output is 0 unless it mixes two beams or two tables, or
// comes from a beam that is half written.
//
// With COMPARES_TIMES, all of a beat's samples are 1 at the first element and 0 at the second, so each
// output is that element's weight, and the outputs of a beat are equal unless the beam changes inside it.
module formal_beams #(
    parameter integer TIMES = 1,
    parameter [0:0] COMPARES_TIMES = 1'b0
) (
    input wire aclk,
    input wire aresetn,
    input wire control_clk,
    input wire trigger,
    input wire in_valid,
    input wire [15:0] in_user,
    input wire [1:0] operation,
    input wire [2:0] choice
);
    localparam [1:0] FIRST_WEIGHT = 0, SECOND_WEIGHT = 1, COMMIT = 2, SELECT = 3;

    reg [1:0] doing = FIRST_WEIGHT;
    reg [2:0] chosen = 0;
    wire bvalid, out_valid;
    wire [1:0] bresp;
    wire [16*TIMES-1:0] out_data;
    wire [32*TIMES-1:0] in_data = {{TIMES{COMPARES_TIMES ? 16'h0000 : 16'h00FF}}, {TIMES{16'h0001}}};

    wire [9:0] address = doing == COMMIT ? 10'h030 : doing == SELECT ? 10'h040 : {5'b10000, chosen[1], doing[0], 3'b000};
    wire [31:0] data = doing == COMMIT ? {chosen[2], 14'd0, chosen[1], 14'd0, chosen[0], !chosen[0]} : chosen[0];

    hwb_core core (
        .aclk(aclk), .aresetn(aresetn), .trigger(trigger), .s_axis_tdata(in_data), .s_axis_tuser(in_user),
        .s_axis_tlast(1'b0), .s_axis_tvalid(in_valid), .m_axis_tdata(out_data), .m_axis_tvalid(out_valid),
        .m_axis_tready(1'b1), .s_axi_aclk(control_clk), .s_axi_aresetn(1'b1), .s_axi_awaddr(address),
        .s_axi_awvalid(1'b1), .s_axi_wdata(data), .s_axi_wstrb(4'hF), .s_axi_wvalid(1'b1), .s_axi_bresp(bresp),
        .s_axi_bvalid(bvalid), .s_axi_bready(1'b1), .s_axi_araddr(10'd0), .s_axi_arvalid(1'b0), .s_axi_rready(1'b1)
    );

    always @(posedge control_clk)
        if (bvalid && doing == FIRST_WEIGHT && bresp == 0) doing <= SECOND_WEIGHT;
        else if (bvalid && operation != SECOND_WEIGHT) {doing, chosen} <= {operation, choice};
        else if (bvalid) doing <= FIRST_WEIGHT;

    always @* if (out_valid) assert (out_data == (COMPARES_TIMES ? {TIMES{out_data[15:0]}} : 0));
endmodule
