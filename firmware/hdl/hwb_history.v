// Keeps the last TAPS sets of samples, and plays them back for one output: each channel's, newest first.
//
// A set is gathered in full before it is used, and a playback never stalls. So neither a slow source nor
// back-pressure can leave an output half made while the coefficients wait to swap.
`default_nettype none

module hwb_history #(
    parameter integer CHANNELS = 2,
    parameter integer TAPS = 1,
    parameter integer BITS = 12
) (
    input  wire                               clk,
    input  wire                               reset,
    input  wire                               in_valid,
    output wire                               in_ready,
    input  wire [                   BITS-1:0] in_data,
    input  wire                               in_last,    // optional: ends a set, to recover from a lost beat
    input  wire                               may_start,
    output reg                                is_playing,
    output reg  [$clog2(CHANNELS*TAPS+1)-1:0] index,      // channel * TAPS + tap; the rest follow a clock later
    output reg                                valid,
    output reg                                last,
    output wire [                   BITS-1:0] sample
);
    localparam integer CHANNEL_BITS = CHANNELS > 1 ? $clog2(CHANNELS) : 1, TIME_BITS = $clog2(TAPS + 1);
    localparam integer LAST_CHANNEL = CHANNELS - 1, LAST_TAP = TAPS - 1;

    reg [BITS-1:0] samples[0:2**(CHANNEL_BITS+TIME_BITS)-1];
    reg [CHANNEL_BITS-1:0] in_channel, channel;
    reg [TIME_BITS-1:0] newest, tap, known;
    reg [BITS-1:0] fetched;
    reg is_gathered, was_known;

    wire takes = in_valid && in_ready;
    wire ends_set = in_last || in_channel == LAST_CHANNEL[CHANNEL_BITS-1:0];
    wire ends_channel = tap == LAST_TAP[TIME_BITS-1:0];
    wire ends = ends_channel && channel == LAST_CHANNEL[CHANNEL_BITS-1:0];
    wire [TIME_BITS-1:0] write_time = newest + 1'b1, read_time = newest - tap;

    assign in_ready = !is_gathered && !reset;
    assign sample = was_known ? fetched : 0;  // before the first samples, all were 0

    always @(posedge clk) begin
        fetched <= samples[{channel, read_time}];
        if (takes) samples[{in_channel, write_time}] <= in_data;
    end

    always @(posedge clk) begin
        {valid, last, was_known} <= {is_playing, is_playing && ends, tap < known};
        if (takes) begin
            in_channel  <= ends_set ? 0 : in_channel + 1'b1;
            is_gathered <= ends_set;
        end
        if (is_playing) begin
            index <= index + 1'b1;
            tap <= ends_channel ? 0 : tap + 1'b1;
            if (ends_channel) channel <= channel + 1'b1;
            is_playing <= !ends;
        end else if (is_gathered && may_start) begin
            {index, tap, channel, is_gathered} <= 0;
            {is_playing, newest} <= {1'b1, write_time};
            if (known != TAPS[TIME_BITS-1:0]) known <= known + 1'b1;
        end
        if (reset) {valid, last, is_playing, is_gathered, in_channel, newest, known} <= 0;
    end
endmodule

`default_nettype wire
