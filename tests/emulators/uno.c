/* An Uno in simavr, paced to real time, with its serial port on a pseudo-terminal.
 *
 *     uno PROGRAM.hex EEPROM_FILE ADC_MILLIVOLTS
 *
 * It prints the terminal's path and then a line for each event, as "CYCLE KIND NUMBER VALUE". After each "spi"
 * and "pin" line it waits for one byte, the chips' answer, so that their models never lag behind a serial reply.
 * A "clock" line comes every 10 ms. SIGUSR1 pulses pin 2 once, and SIGUSR2 100 times at 1 kHz.
 * SIGTERM saves the EEPROM and ends it. */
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

#include <avr_adc.h>
#include <avr_eeprom.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_hex.h>

enum { MCUSR = 0x54, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, SPIF = 0x80, RAM_END = 0x8FF, HERTZ = 16000000 };
enum { SLICES_PER_MS = 4, BOOTLOADER_IDLE_MS = 500 /* longer than Optiboot flashes its LED */ };

static avr_t *avr;
static int terminal, uart_is_full, spi_is_busy, pin_numbers[20], pin_levels[20];
static unsigned long idle_slices; /* since the last byte on the serial port */
static uint8_t spi_out, spi_in, eeprom[1024];
static volatile sig_atomic_t triggers, burst_left, is_stopping;

static void event(const char *kind, int number, int value)
{
    printf("%llu %s %d %d\n", (unsigned long long)avr->cycle, kind, number, value);
    fflush(stdout);
}

static uint8_t answer(void)
{
    uint8_t byte = 0xFF;

    while (read(STDIN_FILENO, &byte, 1) < 0 && errno == EINTR) {
    }
    return byte;
}

static avr_cycle_count_t spi_done(avr_t *unused, avr_cycle_count_t when, void *parameter)
{
    (void)unused, (void)when, (void)parameter;
    event("spi", avr->data[SPCR] & 0x7C, spi_out); /* enable, bit order, master and mode */
    spi_in = answer();
    spi_is_busy = 0;
    avr->data[SPSR] |= SPIF;
    return 0;
}

/* simavr's own SPI takes 100 microseconds a byte at any clock. This one takes the eight clocks. */
static void spi_write(avr_t *unused, avr_io_addr_t address, uint8_t value, void *parameter)
{
    static const int dividers[] = {4, 16, 64, 128};
    int cycles = 8 * dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1);

    (void)unused, (void)address, (void)parameter;
    event(spi_is_busy ? "collision" : "start", 0, cycles);
    spi_out = value;
    spi_is_busy = 1;
    avr->data[SPSR] &= (uint8_t)~SPIF;
    avr_cycle_timer_register(avr, (avr_cycle_count_t)cycles, spi_done, NULL);
}

static uint8_t spi_read(avr_t *unused, avr_io_addr_t address, void *parameter)
{
    (void)unused, (void)address, (void)parameter;
    avr->data[SPSR] &= (uint8_t)~SPIF;
    return spi_in;
}

static void pin_changed(avr_irq_t *irq, uint32_t value, void *parameter)
{
    int pin = *(int *)parameter;

    (void)irq;
    if (pin_levels[pin] != (int)(value & 1)) {
        if (spi_is_busy && pin != 2) {
            event("collision", pin, 0);
        }
        event("pin", pin, pin_levels[pin] = value & 1);
        answer();
    }
}

static void uart_sent(avr_irq_t *irq, uint32_t value, void *parameter)
{
    uint8_t byte = (uint8_t)value;

    (void)irq, (void)parameter;
    idle_slices = 0;
    if (write(terminal, &byte, 1) != 1) {
        perror("terminal");
    }
}

static void uart_flow(avr_irq_t *irq, uint32_t value, void *is_full)
{
    (void)irq, (void)value;
    uart_is_full = is_full != NULL;
}

static avr_irq_t *uart(int number)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), number);
}

static avr_irq_t *pin(int number)
{
    return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(number < 8 ? 'D' : number < 14 ? 'B' : 'C'),
                         number < 8 ? number : number < 14 ? number - 8 : number - 14);
}

static void on_signal(int number)
{
    signal(number, on_signal);
    triggers += number == SIGUSR1;
    burst_left += number == SIGUSR2 ? 100 : 0;
    is_stopping |= number == SIGTERM;
}

static void open_terminal(void)
{
    struct termios settings;
    int far_end;

    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    grantpt(terminal);
    unlockpt(terminal);
    far_end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    tcgetattr(far_end, &settings);
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    tcsetattr(far_end, TCSANOW, &settings);
}

static void load_program(const char *path)
{
    ihex_chunk_p chunks;
    int count = read_ihex_chunks(path, &chunks), index;

    /* Debian's optiboot runs 20 bytes past the end of the chip's flash, so the emulated one is made longer. */
    avr->flashend = 0xFFFF;
    avr->flash = memset(realloc(avr->flash, 0x10004), 0xFF, 0x10004);
    for (index = 0; index < count; index++) {
        avr_loadcode(avr, chunks[index].data, chunks[index].size, chunks[index].baseaddr);
    }
    avr->pc = avr->reset_pc = count > 0 ? chunks[0].baseaddr : 0; /* a bootloader starts at its own address */
    avr->codeend = avr->flashend;
    avr->data[MCUSR] = 2; /* as after the reset pin */
}

static void connect_peripherals(int millivolts)
{
    uint32_t no_flags = 0;
    int number;

    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), uart_sent, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), uart_flow, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), uart_flow, &uart_is_full);
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = spi_write;
    avr->io[AVR_DATA_TO_IO(SPDR)].r.c = spi_read;
    for (number = 2; number < 20; number++) {
        pin_numbers[number] = number;
        avr_irq_register_notify(pin(number), pin_changed, &pin_numbers[number]);
    }
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)millivolts);
}

static double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void quiet(avr_t *unused, const int level, const char *format, va_list arguments)
{
    (void)unused;
    if (level <= LOG_ERROR) {
        vfprintf(stderr, format, arguments);
    }
}

static void pulse_trigger(void)
{
    avr_raise_irq(pin(2), 0);
    avr_raise_irq(pin(2), 1);
}

/* Optiboot gives up after a second without a byte. On a busy machine the uploader can pause for longer, so
 * emulated time stops while an idle bootloader waits for it. */
static void wait_in_bootloader(void)
{
    struct pollfd next_byte = {terminal, POLLIN, 0};

    if (++idle_slices > BOOTLOADER_IDLE_MS * SLICES_PER_MS && avr->reset_pc != 0 && avr->pc >= avr->reset_pc) {
        poll(&next_byte, 1, -1);
    }
}

int main(int argc, char **argv)
{
    avr_eeprom_desc_t stored = {eeprom, 0, sizeof eeprom};
    int lowest_stack = RAM_END, triggers_sent = 0;
    unsigned long slice = 0;
    double due = seconds();
    FILE *file;

    if (argc != 4) {
        return 2;
    }
    signal(SIGUSR1, on_signal);
    signal(SIGUSR2, on_signal);
    signal(SIGTERM, on_signal);
    open_terminal();
    puts(ptsname(terminal));
    fflush(stdout);
    avr_global_logger_set(quiet);
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = HERTZ;
    avr->vcc = avr->avcc = 5000;
    load_program(argv[1]);
    if ((file = fopen(argv[2], "rb")) && fread(eeprom, sizeof eeprom, 1, file)) {
        avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &stored);
    }
    connect_peripherals(atoi(argv[3]));
    while (!is_stopping && avr->state != cpu_Crashed && avr->state != cpu_Done) {
        avr_cycle_count_t until = avr->cycle + HERTZ / 1000 / SLICES_PER_MS;
        uint8_t byte;

        while (avr->cycle < until && avr_run(avr) == cpu_Running) {
            int stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;

            /* A prologue sets the pointer's halves one after the other, with interrupts off. */
            lowest_stack = avr->sreg[S_I] && !avr->interrupt_state && stack < lowest_stack &&
                                   stack > lowest_stack - 200 ? stack : lowest_stack;
        }
        while (!uart_is_full && read(terminal, &byte, 1) == 1) {
            avr_raise_irq(uart(UART_IRQ_INPUT), byte);
            idle_slices = 0;
        }
        wait_in_bootloader();
        if (++slice % (10 * SLICES_PER_MS) == 0) {
            event("clock", 0, 0);
        }
        if (triggers_sent < triggers) {
            triggers_sent++;
            pulse_trigger();
        } else if (burst_left > 0 && slice % SLICES_PER_MS == 0) {
            pulse_trigger();
            if (--burst_left == 0) {
                event("burst", 0, 0);
            }
        }
        due = (due < seconds() - 0.02 ? seconds() : due) + 0.001 / SLICES_PER_MS;
        if (due > seconds() + 0.001) {
            poll(NULL, 0, 1);
        }
    }
    event("stack", 0, RAM_END - lowest_stack);
    avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &stored);
    file = fopen(argv[2], "wb");
    return !(file && fwrite(stored.ee, sizeof eeprom, 1, file) && fclose(file) == 0 && is_stopping);
}
