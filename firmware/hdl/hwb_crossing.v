// Carries settings from the control clock to the stream clock, and a status back, in an endless handshake.
//
// Only `request` and `acknowledge` cross while they change, each through two flip-flops. The words beside them are
// held still until the other side has taken them. There is no reset, so resetting one side cannot tear a word.
`default_nettype none

module hwb_crossing #(
    parameter integer SETTINGS_BITS = 8,
    parameter integer STATUS_BITS = 8,
    parameter [SETTINGS_BITS-1:0] INITIAL_SETTINGS = 0,
    parameter [STATUS_BITS-1:0] INITIAL_STATUS = 0
) (
    input  wire                     control_clk,
    output wire                     exchanges,         // `settings` are taken, and `returned_status` is valid
    input  wire [SETTINGS_BITS-1:0] settings,
    output reg  [  STATUS_BITS-1:0] returned_status,
    input  wire                     stream_clk,
    output reg                      arrived,           // for the first clock of new `received_settings`
    output reg  [SETTINGS_BITS-1:0] received_settings,
    input  wire                     replies,           // once after each arrival; `status` is taken
    input  wire [  STATUS_BITS-1:0] status
);
    (* ASYNC_REG = "TRUE" *) reg [1:0] request_sync = 2'b00;
    (* ASYNC_REG = "TRUE" *) reg [1:0] acknowledge_sync = 2'b00;
    reg request = 1'b0, request_seen = 1'b0, acknowledge = 1'b0;
    reg [SETTINGS_BITS-1:0] held_settings = INITIAL_SETTINGS;

    initial arrived = 1'b0;
    initial received_settings = INITIAL_SETTINGS;
    initial returned_status = INITIAL_STATUS;

    assign exchanges = acknowledge_sync[1] == request;

    always @(posedge control_clk) begin
        acknowledge_sync <= {acknowledge_sync[0], acknowledge};
        if (exchanges) {request, held_settings} <= {!request, settings};
    end

    always @(posedge stream_clk) begin
        {request_seen, request_sync} <= {request_sync, request};
        arrived <= request_seen != request_sync[1];
        if (request_seen != request_sync[1]) received_settings <= held_settings;
        if (replies) {acknowledge, returned_status} <= {request_seen, status};
    end
endmodule

`default_nettype wire
