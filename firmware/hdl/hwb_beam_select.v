// Chooses the table row that each beat uses, from the registers, the trigger and the beat's own beam index.
//
// `rows` is loaded once for each beat and then holds for all of its steps. That makes a change of beam atomic.
// A beat accepted on the same clock as a trigger's rising edge is the first to use the next beam.
// A reset goes back to the beams that the registers last selected.
`default_nettype none

module hwb_beam_select #(
    parameter integer BEAMS = 1,  // at the same time
    parameter integer INDEX_BITS = 8,
    parameter integer STEPS = 1,
    parameter integer STEP_BITS = 1,
    parameter [BEAMS*INDEX_BITS-1:0] INITIAL_BEAMS = 0
) (
    input  wire                            clk,
    input  wire                            reset,
    input  wire                            accepts,
    input  wire [            16*BEAMS-1:0] requests,       // TUSER: bit 15 asks for the beam in the bits below
    input  wire                            trigger,
    input  wire [               BEAMS-1:0] saturates,
    // Settings, from the crossing.
    input  wire                            arrived,
    input  wire                            trigger_enable,
    input  wire                            index_enable,
    input  wire                            bank,
    input  wire [          INDEX_BITS-1:0] last_beam,
    input  wire [               BEAMS-1:0] reselect,
    input  wire [    BEAMS*INDEX_BITS-1:0] selected,
    // Status, to the crossing.
    output wire                            replies,
    output reg  [    BEAMS*INDEX_BITS-1:0] current,
    output reg  [               BEAMS-1:0] saturated,
    output reg                             bad_index,
    // The table's read address.
    output reg                             starts,         // three clocks after a beat, and one before its first step
    output reg                             is_stepping,
    output wire                            is_last_step,
    output reg  [           STEP_BITS-1:0] step,
    output reg  [BEAMS*(INDEX_BITS+1)-1:0] rows            // {bank, beam} for each simultaneous beam
);
    localparam integer LAST_STEP = STEPS - 1, WAIT_BITS = $clog2(STEPS + 1);

    // A beat's request is registered, then checked against the table's length, and then applied. The settings wait a
    // clock too, so that a request is applied to the table that it was checked against.
    reg [16*BEAMS-1:0] requested;
    reg [1:0] accepted = 2'b00, triggered = 2'b00;
    reg trigger_was = 1'b0, applies = 1'b0, next_bank = 1'b0, live_bank = 1'b0;
    reg [INDEX_BITS-1:0] wraps_at;
    reg [BEAMS-1:0] is_named = 0, is_refused = 0;
    reg [WAIT_BITS-1:0] wait_left = 0;

    initial {saturated, bad_index, starts, is_stepping} = 0;
    initial current = INITIAL_BEAMS;

    assign is_last_step = is_stepping && (STEPS == 1 || step == LAST_STEP[STEP_BITS-1:0]);
    assign replies = wait_left == 1;

    always @(posedge clk) begin
        {starts, accepted, requested} <= {accepted, accepts, requests};
        {trigger_was, triggered} <= {trigger, triggered[0], trigger && !trigger_was && trigger_enable};
        {applies, wraps_at, next_bank, live_bank} <= {arrived, last_beam, bank, next_bank};
        is_stepping <= starts || (is_stepping && !is_last_step);
        step <= starts || is_last_step || !is_stepping ? 0 : step + 1'b1;
        // The reply lets software write to the old bank, so it waits for the last beat that reads from there.
        if (applies) wait_left <= next_bank == live_bank ? 1 : STEPS[WAIT_BITS-1:0];
        else if (wait_left != 0) wait_left <= wait_left - 1'b1;
        saturated <= (replies ? 0 : saturated) | saturates;
        bad_index <= (bad_index && !replies) || is_refused != 0;
        if (reset) {accepted, starts, is_stepping, triggered} <= 0;
    end

    genvar beam;
    generate
        for (beam = 0; beam < BEAMS; beam = beam + 1) begin : beams
            reg [INDEX_BITS-1:0] named;

            wire [14:0] index = requested[16*beam+:15];
            wire asks = accepted[0] && !reset && index_enable && requested[16*beam+15];
            wire exists = index[14:INDEX_BITS] == 0 && index[INDEX_BITS-1:0] <= last_beam;
            wire [INDEX_BITS-1:0] now = current[beam*INDEX_BITS+:INDEX_BITS];

            always @(posedge clk) begin
                {is_named[beam], is_refused[beam], named} <= {asks && exists, asks && !exists, index[INDEX_BITS-1:0]};
                if (is_named[beam] && !reset) current[beam*INDEX_BITS+:INDEX_BITS] <= named;
                else if (reset || (applies && reselect[beam]))
                    current[beam*INDEX_BITS+:INDEX_BITS] <= selected[beam*INDEX_BITS+:INDEX_BITS];
                else if (triggered[1]) current[beam*INDEX_BITS+:INDEX_BITS] <= now == wraps_at ? 0 : now + 1'b1;
                if (starts) rows[beam*(INDEX_BITS+1)+:INDEX_BITS+1] <= {live_bank, now};
            end
        end
    endgenerate
endmodule

`default_nettype wire
