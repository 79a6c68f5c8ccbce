// Runs a Verilog bench that makes its own clocks. It takes the same arguments as cocotb's main.
#include "Vtop.h"
#include "verilated.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

int main(int argc, char **argv) {
    VerilatedContext context;
    context.commandArgs(argc, argv);
    Vtop top{&context, ""};
#if VM_TRACE
    VerilatedVcdC waveform;
    context.traceEverOn(true);
    top.trace(&waveform, 99);
    waveform.open(argv[argc - 1]);
#endif
    while (true) {
        top.eval();
#if VM_TRACE
        if (context.time() <= WAVEFORM_PS) waveform.dump(context.time());
#endif
        if (context.gotFinish() || !top.eventsPending()) break;
        context.time(top.nextTimeSlot());
    }
    top.final();
}
