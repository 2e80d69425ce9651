// The C driver against hwb_core in Verilator, on two unrelated clocks. It prints the outputs for one sample after each
// change, and exits 1 if a call gives the wrong result.
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <vector>

#include "Vhwb_core.h"
#include "hwb_core.h"
#include "hwbeam_table.h"

#define EXPECT(condition) (void)((condition) || (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1), 0))

static Vhwb_core *top;
static bool stream_runs = true;
static uint32_t stuck_bits;

static void tick()
{
    static long time;

    time++;
    top->eval();
    top->aclk ^= stream_runs && time % 5 == 0;
    top->s_axi_aclk ^= time % 3 == 0;
    top->eval();
}

// To just after the next falling edge, so that what is seen there is what the next rising edge takes.
static void cycle(const CData &clock)
{
    while (!clock) tick();
    while (clock) tick();
}

static uint32_t access(bool writes, uint32_t offset, uint32_t value)
{
    cycle(top->s_axi_aclk);
    top->s_axi_awaddr = top->s_axi_araddr = offset;
    top->s_axi_wdata = value;
    top->s_axi_awvalid = top->s_axi_wvalid = writes;
    top->s_axi_arvalid = !writes;
    while (!top->s_axi_awready && !top->s_axi_arready) cycle(top->s_axi_aclk);
    cycle(top->s_axi_aclk);
    top->s_axi_awvalid = top->s_axi_wvalid = top->s_axi_arvalid = 0;
    while (!top->s_axi_bvalid && !top->s_axi_rvalid) cycle(top->s_axi_aclk);
    EXPECT((writes ? top->s_axi_bresp : top->s_axi_rresp) == 0);
    return top->s_axi_rdata;
}

static uint32_t read_register(void *, uint32_t offset)
{
    return access(false, offset, 0);
}

static void write_register(void *, uint32_t offset, uint32_t value)
{
    access(true, offset, value | stuck_bits);
}

static void print_outputs()
{
    static const int16_t sample[] = {30000, -7, -12345, 222, 99, 20000};

    cycle(top->aclk);
    for (int element = 0; element < 3; element++) {
        top->s_axis_tdata[element] = uint16_t(sample[2 * element]) | uint32_t(uint16_t(sample[2 * element + 1])) << 16;
    }
    EXPECT(top->s_axis_tready);
    top->s_axis_tvalid = 1;
    cycle(top->aclk);
    top->s_axis_tvalid = 0;
    while (!top->m_axis_tvalid) cycle(top->aclk);
    for (int number = 0; number < 4; number++) {
        printf("%d%c", int16_t(top->m_axis_tdata >> 16 * number), number == 3 ? '\n' : ' ');
    }
}

static std::vector<uint8_t> file(const char *name)
{
    std::ifstream stream(name, std::ios::binary);

    return {std::istreambuf_iterator<char>(stream), {}};
}

int main()
{
    std::vector<uint8_t> other = file("other.hwbt"), foreign = file("foreign.hwbt"), damaged = other;
    const hwb_core_code *codes = &hwbeam_table_codes[0][0][0], too_large[24] = {2048};
    const unsigned both[] = {2, 1}, past_the_end[] = {3, 0};
    uint32_t memory[64] = {0};
    struct hwb_core core;

    top = new Vhwb_core;
    top->s_axi_wstrb = 15;
    top->s_axi_bready = top->s_axi_rready = top->m_axis_tready = 1;
    for (int ticks = 0; ticks < 50; ticks++) tick();
    top->aresetn = top->s_axi_aresetn = 1;

    EXPECT(hwb_core_open(&core, memory) == HWB_CORE_NOT_FOUND);
    memory[0] = HWB_CORE_ID_EXPECTED;
    EXPECT(hwb_core_open(&core, memory) == HWB_CORE_WRONG_CORE);
    EXPECT(hwb_core_open_with(&core, read_register, write_register, nullptr) == HWB_CORE_OK);

    EXPECT(hwb_core_load(&core, codes, HWBEAM_TABLE_BEAMS, HWBEAM_TABLE_CRC32, HWB_CORE_FIRST_BEAMS) == HWB_CORE_OK);
    EXPECT(hwb_core_table_crc(&core) == HWBEAM_TABLE_CRC32 && hwb_core_table_beams(&core) == 3);
    print_outputs();
    EXPECT(hwb_core_select(&core, 1, 2) == HWB_CORE_OK && hwb_core_current_beam(&core, 1) == 2);
    print_outputs();
    EXPECT(hwb_core_select_all(&core, both) == HWB_CORE_OK && hwb_core_allow(&core, 0, 0) == HWB_CORE_OK);
    print_outputs();
    EXPECT(hwb_core_select(&core, 2, 0) == HWB_CORE_OUT_OF_RANGE);
    EXPECT(hwb_core_select_all(&core, past_the_end) == HWB_CORE_OUT_OF_RANGE);
    EXPECT(hwb_core_load_image(&core, other.data(), other.size(), HWB_CORE_KEEP_BEAMS) == HWB_CORE_OK);
    print_outputs();

    // None of these may change the beams.
    damaged[50] ^= 1;
    EXPECT(hwb_core_load_image(&core, damaged.data(), damaged.size(), HWB_CORE_FIRST_BEAMS) == HWB_CORE_BAD_IMAGE);
    EXPECT(hwb_core_load_image(&core, other.data(), other.size() - 1, HWB_CORE_FIRST_BEAMS) == HWB_CORE_BAD_IMAGE);
    EXPECT(hwb_core_load_image(&core, foreign.data(), foreign.size(), HWB_CORE_FIRST_BEAMS) == HWB_CORE_WRONG_BOARD);
    EXPECT(hwb_core_load(&core, too_large, 4, 0, HWB_CORE_FIRST_BEAMS) == HWB_CORE_OUT_OF_RANGE);
    EXPECT(hwb_core_load(&core, codes, 3, 0, HWB_CORE_KEEP_BEAMS) == HWB_CORE_OUT_OF_RANGE);
    stuck_bits = 1;
    EXPECT(hwb_core_load(&core, codes, 3, 0, HWB_CORE_FIRST_BEAMS) == HWB_CORE_READ_BACK);
    stuck_bits = 0;
    print_outputs();

    stream_runs = false;
    EXPECT(hwb_core_select(&core, 0, 0) == HWB_CORE_TIMEOUT);
    stream_runs = true;
    EXPECT(hwb_core_allow(&core, 1, 1) == HWB_CORE_OK && hwb_core_take_flags(&core) == 0);
    print_outputs();
    return 0;
}
