// A Yosys techmap rule that turns a flip-flop's clock into an enable, on the proof's own time step.
module \$dff #(
    parameter WIDTH = 1,
    parameter CLK_POLARITY = 1
) (
    input wire CLK,
    input wire [WIDTH-1:0] D,
    output wire [WIDTH-1:0] Q
);
    \$ff #(.WIDTH(WIDTH)) _TECHMAP_REPLACE_ (.D(CLK ? D : Q), .Q(Q));
endmodule
