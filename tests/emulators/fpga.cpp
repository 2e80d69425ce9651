// hwb_top in Verilator, with its UART driven bit by bit from a pseudo-terminal, whose path it prints first.
//
// With LINES, the name of the latch or select port, it then prints "bit B" for each rising clock and "pin N LEVEL" for
// each change of a line.
// Otherwise it takes lines on its input. "stream IN OUT BEATS_A_SET STALL_PERCENT REPEATS" feeds the file IN, of 32-bit
// numbers, to the data path while both sides stall at random. With REPEATS 0 that goes on until "stop".
// It answers "done CLOCKS" once OUT holds every output. With HAS_TRIGGER, "trigger" gives one pulse.
#include <fcntl.h>
#include <poll.h>
#include <termios.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <deque>
#include <random>
#include <vector>

#include "Vhwb_top.h"

static const int CLOCKS_PER_BIT = 8, QUIET_CLOCKS = 100000;
static Vhwb_top *top;
static int terminal;
static long quiet;

static void drive_uart()
{
    static std::deque<int> levels;
    static int clocks, heard, heard_bits = -1, hearing;
    unsigned char bytes[256];

    if (levels.empty() && ++clocks % 64 == 0) {
        for (ssize_t count = read(terminal, bytes, sizeof bytes), at = 0; at < count; at++) {
            for (int frame = bytes[at] << 1 | 0x200, bit = 0; bit < 10; bit++) {
                levels.insert(levels.end(), CLOCKS_PER_BIT, frame >> bit & 1);
            }
        }
    }
    top->rx = levels.empty() || levels.front();
    if (!levels.empty()) {
        levels.pop_front();
        quiet = 0;
    }
    if (heard_bits < 0 && !top->tx) {
        heard = heard_bits = 0;
        hearing = CLOCKS_PER_BIT / 2;
    } else if (heard_bits >= 0 && --hearing == 0) {
        heard |= top->tx << heard_bits++;
        hearing = CLOCKS_PER_BIT;
        if (heard_bits == 10) {
            bytes[0] = (unsigned char)(heard >> 1);
            if ((heard & 0x201) != 0x200 || write(terminal, bytes, 1) != 1) {
                exit(1);
            }
            heard_bits = -1;
            quiet = 0;
        }
    }
}

#ifdef LINES
static void before_edge()
{
}

static void after_edge()
{
    static unsigned long long sck, mosi, latch;

    if (top->sck && (top->mosi != mosi || top->LINES != latch)) {
        exit(1);  // the data and the lines must stand before and during a clock
    }
    if (top->sck && !sck) {
        printf("bit %d\n", top->mosi);
        quiet = 0;
    }
    for (int line = 0; line < 64 && top->LINES != latch; line++) {
        if ((top->LINES ^ latch) >> line & 1) {
            printf("pin %d %d\n", line, int((unsigned long long)top->LINES >> line & 1));
            fflush(stdout);
        }
    }
    sck = top->sck, mosi = top->mosi, latch = top->LINES;
}
#else
static std::vector<int> input;
static FILE *output;
static long fed, to_feed, sets_out, beats_a_set, stall_percent, clocks;
static std::mt19937 chance(1);
static bool was_taken, was_held;
static unsigned held_data;

static void take_command()
{
    char line[1000], in_name[400], out_name[400];
    struct pollfd waiting = {0, POLLIN, 0};
    long repeats;
    int value;

    if (poll(&waiting, 1, 0) <= 0) {
        return;
    }
    if (!fgets(line, sizeof line, stdin)) {
        exit(0);
    }
#ifdef HAS_TRIGGER
    if (line[0] == 't') {
        top->trigger = 1;
        return;
    }
#endif
    if (sscanf(line, "stream %399s %399s %ld %ld %ld", in_name, out_name, &beats_a_set, &stall_percent, &repeats) != 5) {
        to_feed = (fed / beats_a_set + 1) * beats_a_set;
        return;
    }
    FILE *file = fopen(in_name, "rb");
    for (input.clear(); fread(&value, sizeof value, 1, file) == 1;) {
        input.push_back(value);
    }
    fclose(file);
    output = fopen(out_name, "wb");
    fed = sets_out = clocks = 0;
    to_feed = repeats ? repeats * long(input.size()) : 1L << 60;
}

static void before_edge()
{
#ifdef HAS_TRIGGER
    top->trigger = 0;
#endif
    if (++clocks % 256 == 0) {
        take_command();
    }
    if (!top->in_valid || was_taken) {
        top->in_valid = output && fed < to_feed && long(chance() % 100) >= stall_percent;
        top->in_data = (top->in_valid ? input[fed % input.size()] : chance()) & ((1ULL << SAMPLE_BITS) - 1);
        top->in_last = top->in_valid && fed % beats_a_set == beats_a_set - 1;
    }
    // Back-pressure comes in long spells too, so that whole samples queue up behind it.
    top->out_ready = long(chance() % 100) >= stall_percent && !(stall_percent && clocks % 40000 < 9000);
    top->eval();
    if (was_held && (!top->out_valid || top->out_data != held_data)) {
        exit(1);  // an output must stand until it is taken
    }
    was_held = top->out_valid && !top->out_ready, held_data = top->out_data;
    fed += was_taken = top->in_valid && top->in_ready;
    if (top->out_valid && top->out_ready) {
        int value = int(unsigned(top->out_data) << (32 - OUTPUT_BITS)) >> (32 - OUTPUT_BITS);

        fwrite(&value, sizeof value, 1, output);
        sets_out += top->out_last;
    }
}

static void after_edge()
{
    if (output && sets_out * beats_a_set == to_feed) {
        fclose(output);
        output = nullptr;
        printf("done %ld\n", clocks);
        fflush(stdout);
    }
    quiet = output ? 0 : quiet;
}
#endif

int main()
{
    struct termios settings;

    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    grantpt(terminal);
    unlockpt(terminal);
    int far_end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    tcgetattr(far_end, &settings);
    cfmakeraw(&settings);
    tcsetattr(far_end, TCSANOW, &settings);
    setvbuf(stdin, nullptr, _IONBF, 0);
    Verilated::randReset(2);  // what reset does not set starts as noise
    Verilated::randSeed(1);
    top = new Vhwb_top;
    top->rx = 1;
#ifdef HAS_TRIGGER
    top->trigger = 0;
#endif
    puts(ptsname(terminal));
    fflush(stdout);
    for (long clock = 0;; clock++) {
        top->clk = 0;
        top->eval();
        if (clock > 300) {
            drive_uart();
            before_edge();
        }
#ifndef LINES
        top->in_valid &= clock > 300;
#endif
        top->clk = 1;
        top->eval();
        after_edge();
        if (++quiet > QUIET_CLOCKS && quiet % 256 == 0) {
            usleep(1000);
        }
    }
}
