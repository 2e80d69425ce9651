/* The core as a POSIX program: a pseudo-terminal for the serial port, a file for flash, and a log of bus
 * writes; SIGUSR1 is its trigger, and SIGUSR2 switches the gates' supply off or on.
 * It prints the terminal's path and serves until it is stopped. */
#define _XOPEN_SOURCE 700

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "hwb.h"
#include "hwb_board.h"
#include "hwb_port.h"

#define USAGE                                                                       \
    "usage: firmware.elf [--flash FILE] [--bus-log FILE] [--detector MILLIDB]\n"    \
    "                    [--storage flash|eeprom] [--cut-power BYTES] [--tear MASK]\n"
#define SIGNATURE "HWBFLASH v1\n"
#define SIGNATURE_BYTES (sizeof SIGNATURE - 1)
#define POWER_CUT_STATUS 42

static int terminal, flash;
static FILE *bus_log;
static const char *detector_millidb;
static long bytes_until_power_cut = -1;
static uint8_t is_eeprom, tear_mask, active_lines[HWB_LINES];
static volatile sig_atomic_t trigger_count, gate_supply_is_off;
static uint8_t output[2 * HWB_MAX_PAYLOAD + 64];
static size_t output_length;

static void fail(const char *what)
{
    perror(what);
    exit(3);
}

static void flush_output(void)
{
    size_t sent = 0;

    while (sent < output_length) {
        ssize_t count = write(terminal, output + sent, output_length - sent);

        if (count < 0 && errno != EINTR) {
            fail("terminal");
        }
        sent += count < 0 ? 0 : (size_t)count;
    }
    output_length = 0;
}

void hwb_port_send(uint8_t byte)
{
    output[output_length++] = byte;
    if (output_length == sizeof output) {
        flush_output();
    }
}

#if HWB_HAS_AMPLIFIERS
/* The start-up reads the gate voltages back, so each register returns the byte last written to it. That says
 * nothing about a real chip, so the port still does not claim HWB_CAN_READ_CHIPS. */
static uint8_t registers[HWB_LINES][0x10000], selected_line, frame_bytes;
static uint16_t frame_header;

static uint8_t clock_registers(uint8_t byte)
{
    uint8_t *value = &registers[selected_line][frame_header & ~HWB_CHIP_READ_FLAG];

    if (frame_bytes < 2) {
        frame_header = (uint16_t)(frame_header << 8 | byte);
    } else if (frame_bytes == 2 && !(frame_header & HWB_CHIP_READ_FLAG)) {
        *value = byte;
    }
    frame_bytes++;
    return *value;
}
#endif

static uint8_t transfer(uint8_t byte)
{
    if (bus_log) {
        fprintf(bus_log, "%02x ", byte);
    }
#if HWB_HAS_AMPLIFIERS
    return clock_registers(byte);
#else
    return 0;
#endif
}

void hwb_port_bus_write(uint8_t byte)
{
    (void)transfer(byte);
}

uint8_t hwb_port_bus_read(void)
{
    return transfer(0);
}

static void log_event(const char *name, unsigned value)
{
    if (bus_log) {
        fprintf(bus_log, "%s:%u\n", name, value);
        fflush(bus_log);
    }
}

void hwb_port_control_line(enum hwb_control_line line, uint8_t level)
{
    static const char *const names[] = {"drain", "tr", "rx_load", "tx_load", "ldac"};

    log_event(names[line], level);
}

void hwb_port_wait_ms(uint16_t milliseconds)
{
    log_event("wait", milliseconds); /* there is no supply to wait for */
}

#ifdef HWB_POWER_GOOD_LEVEL
uint8_t hwb_port_power_good(void)
{
    return gate_supply_is_off ? !HWB_POWER_GOOD_LEVEL : HWB_POWER_GOOD_LEVEL;
}
#endif

void hwb_port_bus_line(uint8_t line, uint8_t level)
{
    uint8_t is_active = level != HWB_LINES_ARE_SELECTS;

    if (bus_log && is_active != active_lines[line]) {
        if (HWB_LINES_ARE_SELECTS) {
            fprintf(bus_log, is_active ? "select:%u " : "release:%u\n", (unsigned)line);
        } else if (is_active && HWB_LINES > 1) {
            fprintf(bus_log, "latch:%u\n", (unsigned)line);
        } else if (is_active) {
            fputs("latch\n", bus_log);
        }
        fflush(bus_log);
    }
    active_lines[line] = is_active;
#if HWB_HAS_AMPLIFIERS
    if (is_active) {
        selected_line = line;
        frame_bytes = 0;
    }
#endif
}

/* The slots' bytes alternate in the file, so that it stays valid when the slot size changes. */
static off_t file_offset(enum hwb_area area, uint32_t offset)
{
    if (area == HWB_SLOT_0 || area == HWB_SLOT_1) {
        return (off_t)(SIGNATURE_BYTES + 2 * HWB_SETTINGS_BYTES + 2 * offset + (area == HWB_SLOT_1));
    }
    return (off_t)(SIGNATURE_BYTES + (area == HWB_SETTINGS_1 ? HWB_SETTINGS_BYTES : 0) + offset);
}

static uint8_t fetch(enum hwb_area area, uint32_t offset)
{
    uint8_t inverted = 0; /* stored inverted, so that what the file lacks reads as erased */

    return pread(flash, &inverted, 1, file_offset(area, offset)) < 0 ? 0xFF : (uint8_t)~inverted;
}

static uint8_t store(enum hwb_area area, uint32_t offset, uint8_t byte)
{
    uint8_t inverted = (uint8_t)~byte;

    return pwrite(flash, &inverted, 1, file_offset(area, offset)) == 1;
}

static uint8_t power_fails_now(void)
{
    return bytes_until_power_cut >= 0 && bytes_until_power_cut-- == 0;
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    while (count-- > 0) {
        *data++ = fetch(area, offset++);
    }
}

/* A torn erase sets the tear mask's bits in all the bytes that it had not finished. */
uint8_t hwb_port_erase(enum hwb_area area, uint32_t length)
{
    uint32_t offset;
    uint8_t is_cut = 0;

    for (offset = 0; !is_eeprom && offset < length; offset++) {
        uint8_t old = fetch(area, offset);

        is_cut = is_cut || (old != 0xFF && power_fails_now());
        if (old != 0xFF && !store(area, offset, is_cut ? old | tear_mask : 0xFF)) {
            return 0;
        }
    }
    if (is_cut) {
        _exit(POWER_CUT_STATUS);
    }
    return 1;
}

/* Flash only clears bits; an EEPROM erases the byte first. A torn write clears only the tear mask's bits. */
uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    for (; count > 0; count--, offset++, data++) {
        uint8_t old = is_eeprom ? 0xFF : fetch(area, offset);

        if (power_fails_now()) {
            (void)(tear_mask && store(area, offset, old & (*data | (uint8_t)~tear_mask)));
            _exit(POWER_CUT_STATUS);
        }
        if (!store(area, offset, old & *data)) {
            return 0;
        }
    }
    return 1;
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_IS_SIMULATED | HWB_HAS_TIMER | HWB_HAS_TRIGGER | (detector_millidb ? HWB_CAN_DETECT : 0);
}

int32_t hwb_port_detect(void)
{
    return (int32_t)strtol(detector_millidb, NULL, 10);
}

static void open_flash(const char *path)
{
    char found[SIGNATURE_BYTES];
    ssize_t count;

    flash = open(path, O_RDWR | O_CREAT, 0666);
    count = flash < 0 ? -1 : read(flash, found, sizeof found);
    if (count < 0 || (count == 0 && write(flash, SIGNATURE, SIGNATURE_BYTES) < 0)) {
        fail(path);
    }
    if (count > 0 && ((size_t)count < sizeof found || memcmp(found, SIGNATURE, sizeof found) != 0)) {
        fprintf(stderr, "%s is not this firmware's flash file; choose another with --flash\n", path);
        exit(2);
    }
}

static const char *open_terminal(void)
{
    struct termios settings;
    const char *path;
    int far_end;

    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    if (terminal < 0 || grantpt(terminal) != 0 || unlockpt(terminal) != 0 || !(path = ptsname(terminal))) {
        fail("pseudo-terminal");
    }
    far_end = open(path, O_RDWR | O_NOCTTY); /* held open, so that clients can come and go */
    if (far_end < 0 || tcgetattr(far_end, &settings) != 0) {
        fail(path);
    }
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    if (tcsetattr(far_end, TCSANOW, &settings) != 0) {
        fail(path);
    }
    return path;
}

static void stop(int signal_number)
{
    (void)signal_number;
    _exit(0);
}

static void count_trigger(int signal_number)
{
    signal(signal_number, count_trigger);
    trigger_count = (trigger_count + 1) % 128;
}

static void switch_gate_supply(int signal_number)
{
    signal(signal_number, switch_gate_supply);
    gate_supply_is_off = !gate_supply_is_off;
}

static void serve(void)
{
    sig_atomic_t triggers_served = 0;

    for (;;) {
        struct pollfd waiting = {0, POLLIN, 0};
        struct timespec now;
        uint8_t input[256];
        ssize_t count = 0, at;

        flush_output();
        waiting.fd = terminal;
        if (poll(&waiting, 1, 1) > 0 && (count = read(terminal, input, sizeof input)) <= 0 && errno != EINTR) {
            fail("terminal");
        }
        for (; triggers_served != trigger_count; triggers_served = (triggers_served + 1) % 128) {
            hwb_trigger();
        }
        for (at = 0; at < count; at++) {
            hwb_receive(input[at]);
        }
        clock_gettime(CLOCK_MONOTONIC, &now);
        hwb_tick((uint16_t)(now.tv_sec * 1000 + now.tv_nsec / 1000000));
    }
}

int main(int argc, char **argv)
{
    const char *flash_path = "flash.bin", *banner = "Generated by hwbeam: host firmware\r\n";
    int index;

    for (index = 1; index < argc; index += 2) {
        const char *value = argv[index + 1];

        if (value && strcmp(argv[index], "--flash") == 0) {
            flash_path = value;
        } else if (value && strcmp(argv[index], "--bus-log") == 0) {
            if (!(bus_log = fopen(value, "a"))) {
                fail(value);
            }
        } else if (value && strcmp(argv[index], "--detector") == 0) {
            detector_millidb = value;
        } else if (value && strcmp(argv[index], "--cut-power") == 0) {
            bytes_until_power_cut = strtol(value, NULL, 10);
        } else if (value && strcmp(argv[index], "--tear") == 0) {
            tear_mask = (uint8_t)strtol(value, NULL, 0);
        } else if (value && strcmp(argv[index], "--storage") == 0 &&
                   (strcmp(value, "flash") == 0 || strcmp(value, "eeprom") == 0)) {
            is_eeprom = value[0] == 'e';
        } else {
            fputs(USAGE, stderr);
            return 2;
        }
    }
    signal(SIGTERM, stop);
    signal(SIGINT, stop);
    signal(SIGUSR1, count_trigger);
    signal(SIGUSR2, switch_gate_supply);
    open_flash(flash_path);
    hwb_init();
    puts(open_terminal());
    fflush(stdout);
    while (*banner) {
        hwb_port_send((uint8_t)*banner++);
    }
    serve();
    return 0;
}
