// Writes a beam to beamformer chips in SPI mode 0, by a program that is generated from the chips' part file.
//
// A step is {operation, target, header, constant}. The program's first section starts the chips after a reset, and
// its second runs for each beam. A write is the 16-bit header and then the constant ORed with `value`.
`default_nettype none

module hwb_spi_master #(
    parameter integer BEAM_BYTES = 16,
    parameter integer STEPS = 100,
    parameter integer BEAM_STEP = 20,  // where the second section begins
    parameter integer CHIPS = 2,
    parameter integer LINES = 2,
    parameter integer HALF_PERIOD = 6  // in clocks
) (
    input  wire                     clk,
    input  wire                     reset,
    input  wire                     beam_valid,
    output wire                     beam_ready,
    input  wire [              7:0] beam_byte,
    input  wire                     beam_last,
    output reg  [$clog2(STEPS)-1:0] step_address,
    input  wire [             33:0] step,            // a clock after its address
    output wire [              9:0] lookup_address,  // {page, code}
    input  wire [              7:0] lookup,          // a clock after its address
    output reg                      sck,
    output wire                     mosi,
    output wire [        LINES-1:0] select_n
);
    localparam [2:0] WRITE = 3'd0,  // to the select line `target`, or to every line
        LOOK_UP = 3'd1,  // value |= constant & the entry of page `target` for the code at `header`
        RECALL = 3'd2,  // value |= what was saved for chip `header`
        SAVE = 3'd3,  // saves value | constant for chip `header`
        STOP = 3'd4;
    localparam [6:0] EVERY_LINE = 7'd127;
    localparam [2:0] FETCH_STEP = 3'd0, FETCH_CODE = 3'd1, FETCH_ENTRY = 3'd2, EXECUTE = 3'd3, SEND = 3'd4, IDLE = 3'd5;
    // A write takes 24 clock periods, half a period before the select rises, and one period with it high.
    localparam [5:0] LAST_BIT = 6'd47, RELEASE = 6'd48, LAST_HALF = 6'd50;
    localparam integer ADDRESS_BITS = $clog2(BEAM_BYTES + 1), CHIP_BITS = $clog2(CHIPS + 1);
    localparam integer TIME_BITS = $clog2(HALF_PERIOD + 1);

    reg [7:0] codes[0:2**ADDRESS_BITS-1];
    reg [7:0] saved[0:2**CHIP_BITS-1];
    reg [7:0] code, recalled, value;
    reg [ADDRESS_BITS-1:0] filled;
    reg [TIME_BITS-1:0] elapsed;
    reg [5:0] halves;
    reg [23:0] frame;
    reg [2:0] state;
    reg [LINES-1:0] selected = 0;  // so the selects are high from the moment that the FPGA is configured
    integer line;

    wire [2:0] operation = step[33:31];
    wire [6:0] target = step[30:24];
    wire [15:0] header = step[23:8];
    wire [7:0] constant = step[7:0];

    assign beam_ready = state == IDLE;
    assign lookup_address = {target[1:0], code};
    assign mosi = frame[23];
    assign select_n = ~selected;

    always @(posedge clk) begin
        code <= codes[header[ADDRESS_BITS-1:0]];
        recalled <= saved[header[CHIP_BITS-1:0]];
        if (beam_valid && beam_ready) codes[filled] <= beam_byte;
        if (state == EXECUTE && operation == SAVE) saved[header[CHIP_BITS-1:0]] <= value | constant;
    end

    always @(posedge clk) begin
        case (state)
            FETCH_STEP, FETCH_CODE, FETCH_ENTRY: state <= state + 1'b1;
            EXECUTE: begin
                {step_address, state} <= {step_address + 1'b1, FETCH_STEP};
                case (operation)
                    WRITE: begin
                        {frame, value, halves, elapsed, state} <= {header, value | constant, 14'd0, {TIME_BITS{1'b0}}, SEND};
                        for (line = 0; line < LINES; line = line + 1)
                            selected[line] <= target == line[6:0] || target == EVERY_LINE;
                    end
                    LOOK_UP: value <= value | (lookup & constant);
                    RECALL: value <= value | recalled;
                    STOP: {step_address, state} <= {BEAM_STEP[$clog2(STEPS)-1:0], IDLE};
                    default: ;
                endcase
            end
            SEND:
            if (elapsed != HALF_PERIOD[TIME_BITS-1:0] - 1'b1) begin
                elapsed <= elapsed + 1'b1;
            end else begin
                elapsed <= 0;
                halves <= halves + 1'b1;
                sck <= !sck && halves < LAST_BIT;
                if (sck) frame <= frame << 1;
                if (halves == RELEASE) selected <= 0;
                if (halves == LAST_HALF) state <= FETCH_STEP;
            end
            default:
            if (beam_valid) begin
                filled <= beam_last ? 0 : filled + 1'b1;
                if (beam_last) state <= FETCH_STEP;
            end
        endcase
        if (reset) {state, step_address, filled, value, frame, sck, selected} <= 0;
    end
endmodule

`default_nettype wire
