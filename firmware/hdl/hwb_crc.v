// A running CRC-32, as in zlib. `is_whole` says that the bytes so far ended in their own CRC.
`default_nettype none

module hwb_crc (
    input  wire        clk,
    input  wire        clear,
    input  wire        add,
    input  wire [ 7:0] data,
    output wire [31:0] crc,
    output wire        is_whole
);
    reg [31:0] state, next;
    integer bit_number;

    assign crc = ~state;
    assign is_whole = state == 32'hDEBB20E3;

    always @* begin
        next = state ^ {24'd0, data};
        for (bit_number = 0; bit_number < 8; bit_number = bit_number + 1)
            next = {1'b0, next[31:1]} ^ (32'hEDB88320 & {32{next[0]}});
    end

    always @(posedge clk) begin
        if (clear) state <= 32'hFFFFFFFF;
        else if (add) state <= next;
    end
endmodule

`default_nettype wire
