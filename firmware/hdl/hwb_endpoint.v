// The device side of the hwbeam protocol. Its two table slots are RAM, so it reports itself as volatile.
//
// Every command is a few moves of bytes from a source to a destination. A beam leaves as a stream of bytes, laid out
// as in a table image; a request is answered once the stream's taker is ready again.
// With SENDS_TABLE, a beam of the table is sent as the whole table, and `active_beam` says which of it is meant.
`default_nettype none

module hwb_endpoint #(
    parameter integer CLOCKS_PER_BIT = 104,
    parameter [31:0] FINGERPRINT = 32'd0,
    parameter integer ELEMENTS = 1,
    parameter integer ELEMENT_BYTES = 2,
    parameter integer SLOT_BYTES = 512,
    parameter integer BUILT_IN_BYTES = 46,
    parameter integer BUILT_IN_BEAMS = 1,
    parameter [31:0] BUILT_IN_CRC = 32'd0,
    parameter [0:0] SIMULATED = 1'b0,
    parameter [0:0] SENDS_TABLE = 1'b0
) (
    input  wire                              clk,
    input  wire                              reset,
    input  wire                              rx,
    output wire                              tx,
    output wire [$clog2(BUILT_IN_BYTES)-1:0] built_in_address,
    input  wire [                       7:0] built_in_byte,     // a clock after its address
    output wire                              beam_valid,
    input  wire                              beam_ready,
    output wire [                       7:0] beam_byte,
    output wire                              beam_last,
    output reg  [                      15:0] active_beam,       // all ones for codes that are not from the table
    output reg  [                      31:0] table_crc
);
    localparam [7:0] IDENTIFY = 8'h01, STATUS = 8'h02, SET_SERIAL = 8'h03, BEGIN = 8'h10, WRITE = 8'h11,
        COMMIT = 8'h12, READ = 8'h13, USE_BUILT_IN = 8'h14, SELECT = 8'h20, SET_CODES = 8'h21, GET_CODES = 8'h22;
    localparam [3:0] OK = 4'd0, UNKNOWN_COMMAND = 4'd1, BAD_LENGTH = 4'd2, OUT_OF_RANGE = 4'd3, WRONG_BOARD = 4'd4,
        TOO_LARGE = 4'd5, NO_TRANSFER = 4'd6, BAD_CHECKSUM = 4'd7, BAD_TABLE = 4'd8;
    localparam [3:0] IDLE = 4'd0, JUDGE = 4'd1, EXECUTE = 4'd2, FETCH = 4'd3, STORE = 4'd4, SCANNED = 4'd5,
        ADOPT = 4'd6, LOAD = 4'd7, LATCH = 4'd8, ANSWER = 4'd9, BODY = 4'd10, FINISH = 4'd11;
    localparam [2:0] PAYLOAD = 3'd0, TABLE = 3'd1, SPARE = 3'd2, CODES = 3'd3, FACTS = 3'd4, HEADER = 3'd5,
        BEAM = 3'd6, REPLY = 3'd7;

    localparam integer BEAM_BYTES = ELEMENTS * ELEMENT_BYTES;
    localparam integer SLOT_BITS = $clog2(SLOT_BYTES), CODES_BITS = $clog2(BEAM_BYTES + 1);
    localparam integer LARGEST = SLOT_BYTES > BUILT_IN_BYTES ? SLOT_BYTES : BUILT_IN_BYTES;
    localparam integer W = LARGEST < 2 ** 16 ? 18 : $clog2(LARGEST + 1) + 2;  // of sizes, with room for their sums
    localparam integer BUILT_IN_START = BUILT_IN_BYTES - 4 - BUILT_IN_BEAMS * BEAM_BYTES;
    localparam [7:0] MAX_PAYLOAD = 8'd240;
    localparam [31:0] CAPABILITIES = {25'd0, 1'b1, 3'd0, SIMULATED, 2'd0};
    localparam [15:0] LIVE_CODES = 16'hFFFF;

    // The link.
    wire rx_valid, tx_valid, tx_ready, has_request, reply_ready;
    wire [7:0] rx_byte, tx_byte, length, payload_byte;
    wire [23:0] head;
    wire [95:0] arguments;
    reg [3:0] state, after_move, status;
    reg [2:0] source, destination;
    reg [W-1:0] from, to, left;
    reg [7:0] moved;

    wire stores = state == STORE && (destination != BEAM || beam_ready);

    hwb_uart #(.CLOCKS_PER_BIT(CLOCKS_PER_BIT)) uart (
        .clk(clk), .reset(reset), .rx(rx), .tx(tx), .rx_valid(rx_valid), .rx_byte(rx_byte),
        .tx_valid(tx_valid), .tx_ready(tx_ready), .tx_byte(tx_byte)
    );
    hwb_request #(.MAX_PAYLOAD(MAX_PAYLOAD)) request (
        .clk(clk), .reset(reset), .rx_valid(rx_valid), .rx_byte(rx_byte), .valid(has_request),
        .done(state == FINISH), .head(head), .arguments(arguments), .length(length), .address(from[7:0]),
        .data(payload_byte)
    );
    hwb_reply reply (
        .clk(clk), .reset(reset), .ready(reply_ready), .put(stores && destination == REPLY), .data(moved),
        .finish(state == FINISH), .tx_valid(tx_valid), .tx_ready(tx_ready), .tx_byte(tx_byte)
    );

    // The table in use, the transfer, and the current codes.
    reg is_stored, slot, is_open, is_starting;
    reg [W-1:0] table_bytes, transfer_bytes, written, beams_bytes;
    reg [31:0] transfer_crc, scanned_crc;
    reg [15:0] codes_start, beams, boot_beam;
    reg [127:0] serial;
    reg [159:0] header;
    reg [7:0] slots[0:2**(SLOT_BITS+1)-1];
    reg [7:0] codes[0:2**CODES_BITS-1];
    reg [7:0] slot_byte, codes_byte, fact_byte;
    wire image_is_whole;
    wire [31:0] unused_crc;

    wire [W-1:0] first_code = {{W - 16{1'b0}}, codes_start};
    wire writes_slot = stores && destination == SPARE;
    wire [SLOT_BITS:0] slot_address =
        writes_slot ? {!slot, to[SLOT_BITS-1:0]} : {slot ^ (source == SPARE), from[SLOT_BITS-1:0]};
    // The reply's head from byte 0, STATUS's reply from byte 4, and IDENTIFY's from byte 20.
    wire [511:0] facts = {
        64'd0, serial, ELEMENT_BYTES[15:0], ELEMENTS[15:0], SLOT_BYTES[31:0], FINGERPRINT, CAPABILITIES, 8'd0,
        MAX_PAYLOAD, 8'd1, 8'd1, 15'd0, is_stored, boot_beam, active_beam, beams, table_crc, {32 - W{1'b0}},
        table_bytes, 4'd0, status, head | 24'h000080
    };

    assign built_in_address = from[$clog2(BUILT_IN_BYTES)-1:0];
    assign beam_valid = state == STORE && destination == BEAM;
    assign beam_byte = moved;
    assign beam_last = left == 1;

    hwb_crc scan (
        .clk(clk), .clear(state == IDLE), .add(stores && destination == HEADER), .data(moved), .crc(unused_crc),
        .is_whole(image_is_whole)
    );

    always @(posedge clk) begin
        if (writes_slot) slots[slot_address] <= moved;
        else slot_byte <= slots[slot_address];
    end

    always @(posedge clk) begin
        codes_byte <= codes[from[CODES_BITS-1:0]];
        fact_byte <= facts[8*from[5:0]+:8];
        if (stores && destination == CODES) codes[to[CODES_BITS-1:0]] <= moved;
        if (stores && destination == HEADER) scanned_crc <= {moved, scanned_crc[31:8]};
        if (stores && destination == HEADER && from < 20) header <= {moved, header[159:8]};
        if (stores && destination == FACTS) serial <= {moved, serial[127:8]};
        if (reset) serial <= 128'd0;
    end

    always @* begin
        case (source)
            PAYLOAD: moved = payload_byte;
            TABLE: moved = is_stored ? slot_byte : built_in_byte;
            SPARE: moved = slot_byte;
            CODES: moved = codes_byte;
            default: moved = fact_byte;
        endcase
    end

    // What a request asks for. An offset too large for W bits is held at one that is out of every range.
    wire [7:0] command = head[7:0];
    wire [W-1:0] offset = arguments[31:W-2] != 0 ? {2'b10, {W - 2{1'b0}}} : arguments[W-1:0];
    wire [15:0] asked = arguments[47:32], asked_beam = arguments[15:0];
    wire [7:0] data_bytes = length - (command == WRITE ? 8'd4 : 8'd5);
    wire [7:0] count = command == READ || command == GET_CODES ? asked[7:0] : data_bytes;
    reg [W-1:0] span_end;
    reg [3:0] verdict;

    function [3:0] unless(input is_right, input [3:0] refusal);
        unless = is_right ? OK : refusal;
    endfunction

    always @(posedge clk) span_end <= offset + {{W - 8{1'b0}}, count};

    always @* begin
        case (command)
            IDENTIFY, STATUS, USE_BUILT_IN: verdict = unless(length == 8'd0, BAD_LENGTH);
            SET_SERIAL: verdict = unless(length == 8'd16, BAD_LENGTH);
            BEGIN:
            verdict = length != 8'd12 ? BAD_LENGTH : arguments[95:64] != FINGERPRINT ? WRONG_BOARD :
                unless(offset <= SLOT_BYTES[W-1:0], TOO_LARGE);
            WRITE:
            verdict = length <= 8'd4 ? BAD_LENGTH : !is_open ? NO_TRANSFER :
                unless(span_end <= written || (offset == written && span_end <= transfer_bytes), OUT_OF_RANGE);
            COMMIT:
            verdict = length != 8'd4 ? BAD_LENGTH :
                !is_open ? unless(is_stored && arguments[31:0] == table_crc, NO_TRANSFER) :
                written != transfer_bytes || arguments[31:0] != transfer_crc ? BAD_CHECKSUM :
                unless(transfer_bytes >= 40, BAD_TABLE);
            READ, GET_CODES:
            verdict = length != 8'd6 ? BAD_LENGTH : unless(
                asked <= {8'd0, MAX_PAYLOAD} && span_end <= (command == READ ? table_bytes : BEAM_BYTES[W-1:0]),
                OUT_OF_RANGE);
            SELECT:
            verdict = length != 8'd3 ? BAD_LENGTH : unless(asked_beam < beams && arguments[23:17] == 7'd0, OUT_OF_RANGE);
            SET_CODES:
            verdict = length < 8'd5 ? BAD_LENGTH :
                unless(span_end <= BEAM_BYTES[W-1:0] && arguments[39:33] == 7'd0, OUT_OF_RANGE);
            default: verdict = UNKNOWN_COMMAND;
        endcase
    end

    // The scanned image's header.
    localparam integer MOST_BEAMS = SLOT_BYTES / BEAM_BYTES;
    wire [15:0] found_start = header[63:48], found_beams = header[159:144];
    wire [7:0] unused_fields = header[47:40];
    wire [W-1:0] start_of_found = {{W - 16{1'b0}}, found_start};
    wire adds_up = header[95:64] == {{32 - W{1'b0}}, transfer_bytes} && header[143:128] == ELEMENTS[15:0] &&
        found_start >= 16'd36 && found_beams != 16'd0 && {16'd0, found_beams} <= MOST_BEAMS &&
        start_of_found + beams_bytes + 4 == transfer_bytes;
    wire [3:0] scan_verdict = !image_is_whole ? BAD_CHECKSUM : header[39:0] != 40'h01_54425748 ? BAD_TABLE :
        header[127:96] != FINGERPRINT ? WRONG_BOARD : !adds_up ? BAD_TABLE :
        unless(scanned_crc == transfer_crc, BAD_CHECKSUM);

    // One multiplier serves both the header's check and the start of a beam.
    always @(posedge clk)
        beams_bytes <= {{W - 16{1'b0}}, state == FETCH || state == STORE ? found_beams : active_beam} * BEAM_BYTES[W-1:0];

    task move(input [2:0] what, input [W-1:0] start, input [2:0] where, input [W-1:0] bytes, input [3:0] next);
        begin
            {source, from, destination, left, after_move} <= {what, start, where, bytes, next};
            state <= bytes == 0 ? next : FETCH;
        end
    endtask

    task use_built_in;
        begin
            {is_stored, is_open, active_beam, table_crc} <= {2'b00, 16'd0, BUILT_IN_CRC};
            {table_bytes, codes_start, beams} <= {BUILT_IN_BYTES[W-1:0], BUILT_IN_START[15:0], BUILT_IN_BEAMS[15:0]};
            state <= ADOPT;
        end
    endtask

    always @(posedge clk) begin
        case (state)
            IDLE: if (has_request) state <= JUDGE;
            JUDGE: {status, state} <= {verdict, verdict == OK ? EXECUTE : ANSWER};
            EXECUTE: begin
                {to, state} <= {offset, ANSWER};
                case (command)
                    SET_SERIAL: move(PAYLOAD, 0, FACTS, 16, ANSWER);
                    BEGIN: {is_open, transfer_bytes, transfer_crc, written} <= {1'b1, offset, arguments[63:32], {W{1'b0}}};
                    WRITE:
                    if (span_end > written) begin  // otherwise a repeat, after a lost reply
                        written <= span_end;
                        move(PAYLOAD, 4, SPARE, {{W - 8{1'b0}}, count}, ANSWER);
                    end
                    COMMIT: if (is_open) move(SPARE, 0, HEADER, transfer_bytes, SCANNED);
                    USE_BUILT_IN: begin
                        if (is_stored) boot_beam <= 16'd0;
                        use_built_in;
                    end
                    SELECT: begin
                        {active_beam, state} <= {asked_beam, ADOPT};
                        if (arguments[16]) boot_beam <= asked_beam;
                    end
                    SET_CODES: begin
                        if (arguments[32]) active_beam <= LIVE_CODES;
                        move(PAYLOAD, 5, CODES, {{W - 8{1'b0}}, count}, arguments[32] ? LATCH : ANSWER);
                    end
                    default: ;
                endcase
            end
            FETCH: state <= STORE;
            STORE: if (stores) {from, to, left, state} <= {from + 1'b1, to + 1'b1, left - 1'b1, left == 1 ? after_move : FETCH};
            SCANNED: begin
                {status, state} <= {scan_verdict, scan_verdict == OK ? ADOPT : ANSWER};
                if (scan_verdict == OK) begin
                    {is_stored, is_open, slot, active_beam, boot_beam} <= {2'b10, !slot, 32'd0};
                    {table_bytes, table_crc, codes_start, beams} <= {transfer_bytes, transfer_crc, found_start, found_beams};
                end
            end
            ADOPT: {to, state} <= {{W{1'b0}}, LOAD};  // a clock for the multiplier
            LOAD: move(TABLE, first_code + beams_bytes, CODES, BEAM_BYTES[W-1:0], LATCH);
            LATCH:
            if (SENDS_TABLE && active_beam != LIVE_CODES) move(TABLE, first_code, BEAM, table_bytes - first_code - 4, ANSWER);
            else move(CODES, 0, BEAM, BEAM_BYTES[W-1:0], ANSWER);
            ANSWER:
            if (is_starting) {is_starting, state} <= {1'b0, IDLE};
            else if (beam_ready && reply_ready) move(FACTS, 0, REPLY, 4, status == OK ? BODY : FINISH);
            BODY:
            case (command)
                IDENTIFY: move(FACTS, 20, REPLY, 36, FINISH);
                STATUS: move(FACTS, 4, REPLY, 15, FINISH);
                READ, GET_CODES: move(command == READ ? TABLE : CODES, offset, REPLY, {{W - 8{1'b0}}, count}, FINISH);
                default: state <= FINISH;
            endcase
            default: state <= IDLE;
        endcase
        if (reset) begin
            {is_starting, slot, boot_beam} <= {2'b10, 16'd0};
            use_built_in;
        end
    end
endmodule

`default_nettype wire
