// An AXI4-Lite subordinate that does one access at a time. It never waits for the stream clock, so it cannot hang.
//
// `address` and `data` hold for the whole access. `is_allowed` is looked at from the second clock on, a write takes
// effect with `writes`, and `read_data` is taken on the fifth clock. A refused write answers SLVERR. A refused read
// answers OKAY with zero, so that a dump of the registers cannot fault the processor.
`default_nettype none

module hwb_axi_lite #(
    parameter integer ADDRESS_BITS = 16
) (
    input  wire                    clk,
    input  wire                    reset,
    input  wire [ADDRESS_BITS-1:0] awaddr,
    input  wire                    awvalid,
    output wire                    awready,
    input  wire [            31:0] wdata,
    input  wire [             3:0] wstrb,
    input  wire                    wvalid,
    output reg                     wready,
    output wire [             1:0] bresp,
    output reg                     bvalid,
    input  wire                    bready,
    input  wire [ADDRESS_BITS-1:0] araddr,
    input  wire                    arvalid,
    output reg                     arready,
    output reg  [            31:0] rdata,
    output wire [             1:0] rresp,
    output reg                     rvalid,
    input  wire                    rready,
    output reg  [ADDRESS_BITS-1:0] address,
    output reg  [            31:0] data,
    output reg                     is_write,
    input  wire                    is_allowed,
    output wire                    writes,
    output wire                    refuses,
    input  wire [            31:0] read_data
);
    reg [4:0] phase = 5'd0;
    reg is_busy = 1'b0, is_whole_word, is_refused;

    wire has_write = awvalid && wvalid;
    wire takes_write = has_write && !(arvalid && is_write);  // reads and writes take turns
    wire is_accepted = is_allowed && (is_whole_word || !is_write);

    initial {wready, arready, bvalid, rvalid, is_write} = 0;

    assign awready = wready;
    assign bresp = {is_refused, 1'b0};
    assign rresp = 2'b00;
    assign writes = phase[1] && is_write && is_accepted && !reset;
    assign refuses = phase[1] && is_write && !is_accepted;

    always @(posedge clk) begin
        {wready, arready} <= 2'b00;
        phase <= {phase[3:0], wready || arready};
        if (!is_busy && (has_write || arvalid)) {is_busy, is_write, wready, arready} <= {1'b1, {2{takes_write}}, !takes_write};
        if (wready) {address, data, is_whole_word} <= {awaddr, wdata, &wstrb};
        if (arready) address <= araddr;
        if (phase[1]) is_refused <= !is_accepted;
        if (phase[4]) {bvalid, rvalid, rdata} <= {is_write, !is_write, is_refused || is_write ? 32'd0 : read_data};
        if ((bvalid && bready) || (rvalid && rready)) {is_busy, bvalid, rvalid} <= 3'b000;
        if (reset) {phase, is_busy, wready, arready, bvalid, rvalid} <= 0;
    end
endmodule

`default_nettype wire
