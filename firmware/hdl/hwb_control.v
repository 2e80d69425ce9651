// What the registers do. Everything here runs on the control clock; hwb_crossing carries it to the stream.
//
// A reset restores CONTROL and clears the flags. It changes neither the table nor the beams.
`default_nettype none

module hwb_control #(
    parameter integer ADDRESS_BITS = 16,
    parameter integer ELEMENTS = 8,
    parameter integer CODES = 2,
    parameter integer CODE_BITS = 16,
    parameter integer BEAMS = 1,  // at the same time
    parameter integer INDEX_BITS = 8,
    parameter integer ELEMENT_BITS = 3,
    parameter [INDEX_BITS-1:0] INITIAL_LAST_BEAM = 0,
    parameter [BEAMS*INDEX_BITS-1:0] INITIAL_BEAMS = 0,
    parameter [31:0] INITIAL_CRC = 0,
    parameter [0:0] INITIAL_TRIGGER = 1'b1,
    parameter [0:0] FREE_RUNNING = 1'b0
) (
    input  wire                        clk,
    input  wire                        reset,
    // The access in progress, from hwb_axi_lite.
    input  wire [    ADDRESS_BITS-1:0] address,
    input  wire [                31:0] data,
    input  wire                        is_write,
    output reg                         is_allowed,
    input  wire                        writes,
    input  wire                        refuses,
    output wire [                31:0] read_data,
    // The table's control port.
    output wire [        INDEX_BITS:0] row,
    output wire [    ELEMENT_BITS-1:0] element,
    output wire [   $clog2(CODES)-1:0] number,
    output wire                        writes_code,
    input  wire [       CODE_BITS-1:0] read_code,
    // Settings for the stream, and its status. Both change hands with `exchanges`.
    input  wire                        exchanges,
    output reg                         trigger_enable,
    output reg                         index_enable,
    output reg                         bank,
    output reg  [      INDEX_BITS-1:0] last_beam,
    output reg  [           BEAMS-1:0] reselect,
    output reg  [BEAMS*INDEX_BITS-1:0] selected,
    input  wire [BEAMS*INDEX_BITS-1:0] stream_beams,
    input  wire [           BEAMS-1:0] stream_saturated,
    input  wire                        stream_bad_index,
    input  wire [                 1:0] stream_lost        // {at the output, at the input}
);
    localparam integer NUMBER_BITS = $clog2(CODES), ROW_AT = 2 + NUMBER_BITS + ELEMENT_BITS;
    localparam integer CAPACITY = 2 ** INDEX_BITS;

    reg [BEAMS*INDEX_BITS-1:0] held, current = INITIAL_BEAMS;
    reg [BEAMS-1:0] is_held = 0, saturated = 0;
    reg bad_index = 1'b0, refused = 1'b0;
    reg [1:0] lost = 2'b00;
    reg [31:0] live_crc = INITIAL_CRC, next_crc = 32'd0;
    // Bit 0: waiting for the next exchange. Bit 1: sent, and not yet acknowledged.
    reg [1:0] changing = 2'b00, swapping = 2'b00;

    initial {trigger_enable, index_enable, bank, last_beam} = {INITIAL_TRIGGER, 2'b10, INITIAL_LAST_BEAM};
    initial {reselect, selected} = {{BEAMS{1'b0}}, INITIAL_BEAMS};

    wire is_register, is_live_table, is_spare_table, is_control, is_flags, is_table_crc, is_commit, is_select;
    wire new_trigger, new_index, clears_bad_index, clears_refused, keeps, holds;
    wire [15:0] clears_saturated;
    wire [1:0] clears_lost;
    wire [14:0] new_beams;
    wire [13:0] first, new_beam;
    wire [3:0] which;
    wire [31:0] new_crc, register_data;
    wire [14:0] table_beams = {{15 - INDEX_BITS{1'b0}}, last_beam} + 1'b1;
    wire [CODE_BITS+31:0] extended_code = {{32{read_code[CODE_BITS-1]}}, read_code};
    wire unused_bits = ^{clears_saturated, extended_code};

    hwb_registers registers (
        .clk(clk), .address(address), .data(data), .is_write(is_write), .is_register(is_register),
        .read_data(register_data), .which(which), .is_live_table(is_live_table), .is_spare_table(is_spare_table),
        .is_control(is_control), .control_trigger(trigger_enable), .control_index(index_enable),
        .new_control_trigger(new_trigger), .new_control_index(new_index),
        .status_busy(changing != 0), .status_bank(bank), .status_free_running(FREE_RUNNING), .status_beams(table_beams),
        .is_flags(is_flags), .flags_saturated({{16 - BEAMS{1'b0}}, saturated}), .flags_bad_index(bad_index),
        .flags_refused(refused), .new_flags_saturated(clears_saturated), .new_flags_bad_index(clears_bad_index),
        .new_flags_refused(clears_refused), .flags_lost_input(lost[0]), .flags_lost_output(lost[1]),
        .new_flags_lost_input(clears_lost[0]), .new_flags_lost_output(clears_lost[1]),
        .is_table_crc(is_table_crc), .table_crc_value(live_crc), .new_table_crc_value(new_crc),
        .is_commit(is_commit), .new_commit_beams(new_beams), .new_commit_first(first), .new_commit_keep(keeps),
        .is_select(is_select), .select_beam({{14 - INDEX_BITS{1'b0}}, selected[which*INDEX_BITS+:INDEX_BITS]}),
        .select_hold(|(is_held & 1 << which)), .new_select_beam(new_beam), .new_select_hold(holds),
        .current_beam({{14 - INDEX_BITS{1'b0}}, current[which*INDEX_BITS+:INDEX_BITS]})
    );

    assign {row, element, number} = {bank ^ is_spare_table, address[ROW_AT+INDEX_BITS-1:2]};
    assign writes_code = writes && is_spare_table;
    assign read_data = is_register ? register_data : extended_code[31:0];

    wire is_code = {1'b0, element} < ELEMENTS[ELEMENT_BITS:0] && {1'b0, number} < CODES[NUMBER_BITS:0] &&
        address[ADDRESS_BITS-3:0] >> ROW_AT + INDEX_BITS == 0;
    wire code_fits = &data[31:CODE_BITS-1] || ~|data[31:CODE_BITS-1];
    wire may_commit = swapping == 0 && new_beams <= CAPACITY[14:0] &&
        (keeps ? new_beams > {{15 - INDEX_BITS{1'b0}}, last_beam} : {1'b0, first} < new_beams);
    wire may_select = new_beam <= {{14 - INDEX_BITS{1'b0}}, last_beam};

    // Until a swap is acknowledged, the stream may still be reading the bank that has become the spare.
    always @(posedge clk)
        if (!is_write) is_allowed <= is_register || ((is_live_table || is_spare_table) && is_code);
        else if (is_spare_table) is_allowed <= is_code && code_fits && swapping == 0;
        else is_allowed <= is_register && (!is_commit || may_commit) && (!is_select || may_select);

    always @(posedge clk) begin : apply
        integer beam;

        if (writes && is_flags) begin
            saturated <= (saturated & ~clears_saturated[BEAMS-1:0]) | (exchanges ? stream_saturated : 0);
            bad_index <= (bad_index && !clears_bad_index) || (exchanges && stream_bad_index);
            refused <= refused && !clears_refused;
            lost <= (lost & ~clears_lost) | (exchanges ? stream_lost : 2'b00);
        end else if (exchanges) begin
            {saturated, bad_index} <= {saturated | stream_saturated, bad_index || stream_bad_index};
            lost <= lost | stream_lost;
        end
        if (refuses) refused <= 1'b1;
        if (exchanges) {changing, swapping, reselect, current} <= {changing << 1, swapping << 1, {BEAMS{1'b0}}, stream_beams};

        if (writes && (is_control || is_commit || is_select)) changing[0] <= 1'b1;
        if (writes && is_control) {trigger_enable, index_enable} <= {new_trigger, new_index};
        if (writes && is_table_crc) next_crc <= new_crc;
        if (writes && is_commit) begin
            {bank, swapping[0], live_crc, next_crc} <= {!bank, 1'b1, next_crc, 32'd0};
            last_beam <= new_beams[INDEX_BITS-1:0] - 1'b1;
        end

        for (beam = 0; beam < BEAMS; beam = beam + 1) begin
            if (writes && is_commit && !keeps) begin
                {reselect[beam], is_held[beam]} <= 2'b10;
                selected[beam*INDEX_BITS+:INDEX_BITS] <= first[INDEX_BITS-1:0] +
                    (beam != 0 && {1'b0, first} + beam[14:0] < new_beams ? beam[INDEX_BITS-1:0] : 0);
            end
            if (writes && is_select && holds && which == beam[3:0])
                {is_held[beam], held[beam*INDEX_BITS+:INDEX_BITS]} <= {1'b1, new_beam[INDEX_BITS-1:0]};
            if (writes && is_select && !holds && (which == beam[3:0] || is_held[beam])) begin
                {reselect[beam], is_held[beam]} <= 2'b10;
                selected[beam*INDEX_BITS+:INDEX_BITS] <=
                    which == beam[3:0] ? new_beam[INDEX_BITS-1:0] : held[beam*INDEX_BITS+:INDEX_BITS];
            end
        end

        if (reset) begin
            {trigger_enable, index_enable, changing[0]} <= {INITIAL_TRIGGER, 2'b11};
            {is_held, saturated, bad_index, refused, lost, next_crc} <= 0;
        end
    end
endmodule

`default_nettype wire
