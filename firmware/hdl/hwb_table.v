// Two banks of beams, in one RAM for each multiplier lane, so that all lanes read a beam's codes together.
//
// The control side addresses a code by bank, beam, element and its number in the element. A write happens on the
// second clock edge after `writes`, and `read_code` is valid four clocks after the address.
`default_nettype none

module hwb_table #(
    parameter integer ELEMENTS = 8,
    parameter integer CODES = 2,  // for each element: I and Q, or its taps
    parameter integer CODE_BITS = 16,
    parameter integer ELEMENT_LANES = 8,
    parameter integer CODE_LANES = 2,
    parameter integer BEAMS = 1,  // at the same time; each has a copy of the RAMs
    parameter integer INDEX_BITS = 8,
    parameter integer ELEMENT_BITS = 3,
    parameter integer STEP_BITS = 1
) (
    input  wire                                                control_clk,
    input  wire [                                INDEX_BITS:0] row,
    input  wire [                            ELEMENT_BITS-1:0] element,
    input  wire [                           $clog2(CODES)-1:0] number,
    input  wire                                                writes,
    input  wire [                               CODE_BITS-1:0] written_code,  // held until it is written
    output reg  [                               CODE_BITS-1:0] read_code,
    input  wire                                                stream_clk,
    input  wire [                    BEAMS*(INDEX_BITS+1)-1:0] rows,
    input  wire [                               STEP_BITS-1:0] step,
    output reg  [BEAMS*ELEMENT_LANES*CODE_LANES*CODE_BITS-1:0] codes          // two clocks after `rows` and `step`
);
    localparam integer LANES = ELEMENT_LANES * CODE_LANES, PASSES = (CODES + CODE_LANES - 1) / CODE_LANES;
    localparam integer STEPS = (ELEMENTS + ELEMENT_LANES - 1) / ELEMENT_LANES * PASSES;
    // With a single step, the address has no bits for it.
    localparam integer TOP = INDEX_BITS + STEP_BITS, BOTTOM = STEPS == 1 ? 1 : 0;

    reg [TOP:0] address;
    reg [ELEMENT_LANES-1:0] element_lane, next_element_lane;
    reg [CODE_LANES-1:0] code_lane, next_code_lane;
    reg [STEP_BITS-1:0] element_step, code_step;
    reg [CODE_BITS-1:0] any_code;
    reg is_writing = 1'b0;
    wire [LANES-1:0] is_chosen;
    reg [LANES*CODE_BITS-1:0] control_codes;
    integer each, offset;

    // The divisions are by constants, so they become small look-up tables.
    always @* begin
        {element_step, code_step, next_element_lane, next_code_lane} = 0;
        for (each = 0; each < ELEMENTS; each = each + 1) begin
            offset = each / ELEMENT_LANES * PASSES;
            if (element == each[ELEMENT_BITS-1:0])
                {element_step, next_element_lane[each%ELEMENT_LANES]} = {offset[STEP_BITS-1:0], 1'b1};
        end
        for (each = 0; each < CODES; each = each + 1) begin
            offset = each / CODE_LANES;
            if (number == each[$clog2(CODES)-1:0])
                {code_step, next_code_lane[each%CODE_LANES]} = {offset[STEP_BITS-1:0], 1'b1};
        end
    end

    always @* begin : read
        integer one;

        any_code = 0;
        for (one = 0; one < LANES; one = one + 1)
            any_code = any_code | (is_chosen[one] ? control_codes[one*CODE_BITS+:CODE_BITS] : 0);
    end
    wire unused_bits = ^{offset, address};

    always @(posedge control_clk) begin
        {address, is_writing, read_code} <= {row, element_step + code_step, writes, any_code};
        {element_lane, code_lane} <= {next_element_lane, next_code_lane};
    end

    genvar beam, lane;
    generate
        for (lane = 0; lane < LANES; lane = lane + 1) begin : lanes
            assign is_chosen[lane] = element_lane[lane/CODE_LANES] && code_lane[lane%CODE_LANES];
        end

        for (beam = 0; beam < BEAMS; beam = beam + 1) begin : beams
            wire [TOP:0] stream_address = {rows[beam*(INDEX_BITS+1)+:INDEX_BITS+1], step};
            wire [LANES*CODE_BITS-1:0] read_back, stream_codes;
            wire unused_copy = ^{stream_address[0], read_back};

            hwb_table_rams rams (
                .control_clk(control_clk), .control_address(address[TOP:BOTTOM]), .writes(is_writing ? is_chosen : {LANES{1'b0}}),
                .written_code(written_code), .control_codes(read_back), .stream_clk(stream_clk),
                .stream_address(stream_address[TOP:BOTTOM]), .stream_codes(stream_codes)
            );

            always @(posedge stream_clk) codes[beam*LANES*CODE_BITS+:LANES*CODE_BITS] <= stream_codes;

            if (beam == 0) begin : first
                always @(posedge control_clk) control_codes <= read_back;
            end
        end
    endgenerate
endmodule

`default_nettype wire
