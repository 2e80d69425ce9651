// Collects a reply of up to 249 bytes, COBS-encoding it on the way. On `finish` it adds the CRC and sends it.
`default_nettype none

module hwb_reply (
    input  wire       clk,
    input  wire       reset,
    output wire       ready,
    input  wire       put,
    input  wire [7:0] data,
    input  wire       finish,
    output wire       tx_valid,
    input  wire       tx_ready,
    output wire [7:0] tx_byte
);
    localparam [2:0] COLLECT = 3'd0, SEAL = 3'd1, CLOSE = 3'd2, FETCH = 3'd3, SEND = 3'd4;

    reg [7:0] frame[0:255];
    reg [2:0] state;
    reg [1:0] crc_byte;
    reg [7:0] code_at, end_at, send_at, fetched;
    wire [31:0] crc;
    wire unused_is_whole;

    wire appends = put || state == SEAL;
    wire [7:0] appended = state == SEAL ? crc[8*crc_byte+:8] : data;
    wire closes_block = state == CLOSE || (appends && appended == 8'd0);
    wire is_sent = state == SEND && tx_ready && send_at == end_at;

    assign ready = state == COLLECT;
    assign tx_valid = state == SEND;
    assign tx_byte = send_at == 8'd0 || send_at == end_at ? 8'd0 : fetched;

    hwb_crc check (
        .clk(clk), .clear(reset || is_sent), .add(put), .data(data), .crc(crc), .is_whole(unused_is_whole)
    );

    always @(posedge clk) begin
        fetched <= frame[send_at];
        if (appends || closes_block) frame[closes_block?code_at : end_at] <= closes_block ? end_at - code_at : appended;
    end

    always @(posedge clk) begin
        if (appends) end_at <= end_at + 1'b1;
        if (closes_block) code_at <= end_at;
        case (state)
            COLLECT: if (finish) state <= SEAL;
            SEAL: begin
                crc_byte <= crc_byte + 1'b1;
                if (crc_byte == 2'd3) state <= CLOSE;
            end
            CLOSE, FETCH: state <= state + 1'b1;
            default:
            if (tx_ready) begin
                send_at <= send_at + 1'b1;
                state   <= FETCH;
            end
        endcase
        if (reset || is_sent) {state, crc_byte, send_at, code_at, end_at} <= {COLLECT, 2'd0, 8'd0, 8'd1, 8'd2};
    end
endmodule

`default_nettype wire
