// Decodes COBS frames, and holds a valid request until it is released. What arrives meanwhile is dropped.
`default_nettype none

module hwb_request #(
    parameter [7:0] MAX_PAYLOAD = 8'd240
) (
    input  wire        clk,
    input  wire        reset,
    input  wire        rx_valid,
    input  wire [ 7:0] rx_byte,
    output reg         valid,
    input  wire        done,
    output reg  [23:0] head,       // the command, then the sequence number
    output reg  [95:0] arguments,  // the payload's first 12 bytes
    output wire [ 7:0] length,     // of the payload
    input  wire [ 7:0] address,
    output reg  [ 7:0] data        // the payload's byte there, a clock later
);
    localparam [7:0] OVERHEAD = 8'd7;

    reg [7:0] payload[0:255];
    reg [7:0] count, block_left;
    reg zero_is_due, is_too_long;
    integer place;

    wire is_taken = rx_valid && !valid;
    wire ends = is_taken && rx_byte == 8'd0;
    wire appends = is_taken && rx_byte != 8'd0 && (block_left != 8'd0 || zero_is_due);
    wire [7:0] decoded = block_left != 8'd0 ? rx_byte : 8'd0;
    wire is_whole;
    wire [31:0] unused_crc;
    wire is_request = is_whole && !is_too_long && block_left == 8'd0 && count >= OVERHEAD && !head[7];
    wire restarts = reset || done || (ends && !is_request);

    assign length = count - OVERHEAD;

    hwb_crc check (.clk(clk), .clear(restarts), .add(appends), .data(decoded), .crc(unused_crc), .is_whole(is_whole));

    always @(posedge clk) begin
        data <= payload[address];
        if (appends) begin
            payload[count-8'd3] <= decoded;
            for (place = 0; place < 3; place = place + 1) if (count == place[7:0]) head[8*place+:8] <= decoded;
            for (place = 0; place < 12; place = place + 1)
                if (count == place[7:0] + 8'd3) arguments[8*place+:8] <= decoded;
        end
    end

    // A full COBS block is longer than any request, so it needs no case of its own.
    always @(posedge clk) begin
        if (restarts) begin
            {valid, count, block_left, zero_is_due, is_too_long} <= 0;
        end else if (ends) begin
            valid <= 1'b1;
        end else if (is_taken) begin
            block_left  <= (block_left != 8'd0 ? block_left : rx_byte) - 1'b1;
            zero_is_due <= 1'b1;
            if (appends && count == MAX_PAYLOAD + OVERHEAD) is_too_long <= 1'b1;
            else if (appends) count <= count + 1'b1;
        end
    end
endmodule

`default_nettype wire
