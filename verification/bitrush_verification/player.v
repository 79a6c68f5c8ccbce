// Plays a recording from standard input through a receiver, and prints each verdict in hex.
// The input is a list of orders, with numbers in binary, lowest byte first:
//   "W" address:4 word:4   write to the bus
//   "S" count:4 samples    put each sample on the pins, then wait for the core and print "."
// A run that outlasts the waveform ends by printing how many samples that shows.
// The sample clock pauses while the core is behind, so nothing is lost however slow the core is.
module player;
    localparam STDIN = 32'h8000_0000;
    // Longer than a snapshot takes from the sampler's queue to the start of its block's work.
    localparam SETTLE = 8;

    reg clk = 0, sample_clk = 0, bus_valid = 0;
    reg [`ADDRESS_BITS - 1:0] address = 0;
    reg [31:0] word = 0, number;
    reg [`PINS - 1:0] pins = 0;
    reg [8 * `SAMPLE_BYTES - 1:0] sample;
    wire bus_ready, verdict_valid, idle, backlog;
    wire [`VERDICT_BITS - 1:0] verdict;
    integer order, left, quiet, n, shown = 0;

    receiver receiver (
        .clk(clk), .rst(1'b0), .sample_clk(sample_clk), .sample_rst(1'b0),
        .pins(pins), .live(1'b0), .idle(idle), .backlog(backlog),
        .bus__valid(bus_valid), .bus__ready(bus_ready), .bus__write(1'b1),
        .bus__address(address), .bus__write_data(word),
        .verdicts__valid(verdict_valid), .verdicts__ready(1'b1), .verdicts__payload(verdict)
    );

    task cycle(input sampling);
        begin
            #5 clk = 1;
            sample_clk = sampling;
            #5 clk = 0;
            sample_clk = 0;
            if (verdict_valid) $display("=%h", verdict);
        end
    endtask

    task read_number;
        for (n = 0; n < 4; n = n + 1) number[8 * n +: 8] = $fgetc(STDIN);
    endtask

    initial begin
        for (order = $fgetc(STDIN); order != -1; order = $fgetc(STDIN)) begin
            read_number;
            if (order == "W") begin
                address = number;
                read_number;
                word = number;
                bus_valid = 1;
                while (!bus_ready) cycle(0);
                cycle(0);
                bus_valid = 0;
            end else begin
                for (left = number; left > 0; left = left - 1) begin
                    for (n = 0; n < `SAMPLE_BYTES; n = n + 1) sample[8 * n +: 8] = $fgetc(STDIN);
                    pins = sample;
                    while (backlog) cycle(0);
                    cycle(1);
                    if ($time <= `WAVEFORM_NS) shown = shown + 1;
                end
                quiet = 0;
                while (quiet < SETTLE) begin
                    cycle(0);
                    quiet = idle && !backlog ? quiet + 1 : 0;
                end
                $display(".");
                $fflush;
            end
        end
        if ($time > `WAVEFORM_NS) $display("%0d", shown);
        $finish;
    end
endmodule
