/* The ATmega328P at 16 MHz, as on an Arduino Uno. Pins have their Arduino numbers: 0 to 7 are port D, 8 to 13
 * port B, and 14 to 19 (A0 to A5) port C. The bus is on 13 (clock), 11 (data out) and 12 (data in). */
#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/wdt.h>
#include <util/delay_basic.h>

#include "hwb.h"
#include "hwb_board.h"
#include "hwb_port.h"

#define OUTPUT_OF(pin) (*((pin) < 8 ? &PORTD : (pin) < 14 ? &PORTB : &PORTC))
#define DIRECTION_OF(pin) (*((pin) < 8 ? &DDRD : (pin) < 14 ? &DDRB : &DDRC))
#define INPUT_OF(pin) (*((pin) < 8 ? &PIND : (pin) < 14 ? &PINB : &PINC))
#define MASK_OF(pin) (uint8_t)(1U << ((pin) < 14 ? (pin) % 8 : ((pin) + 2) % 8))
#define AS_OUTPUT_REGISTER(pin) &OUTPUT_OF(pin),
#define AS_MASK(pin) MASK_OF(pin),
#define MAKE_OUTPUT(pin) DIRECTION_OF(pin) |= MASK_OF(pin);
#define SET_PIN(pin, level) \
    OUTPUT_OF(pin) = (level) ? OUTPUT_OF(pin) | MASK_OF(pin) : OUTPUT_OF(pin) & (uint8_t)~MASK_OF(pin);
#define SET_IF_CHOSEN(name, pin, rest_level) if (line == name) { SET_PIN(pin, level) }
#define MAKE_CONTROL_OUTPUT(name, pin, rest_level) SET_PIN(pin, rest_level) MAKE_OUTPUT(pin)

#define RECEIVE_BYTES 64U /* a power of two; enough for what arrives while a beam goes out */
#define ADC_SAMPLES 16
#define DELAY_LOOPS_PER_MS 4000U /* of four cycles each */
/* A reset lets go of the drain and TR lines, so a board that transmits must not hang for long. */
#define WATCHDOG_TIME (HWB_TRANSMITS ? WDTO_250MS : WDTO_8S)

static volatile uint8_t *const line_registers[HWB_LINES] = {HWB_LINE_PINS(AS_OUTPUT_REGISTER)};
static const uint8_t line_masks[HWB_LINES] = {HWB_LINE_PINS(AS_MASK)};

static volatile uint8_t received[RECEIVE_BYTES], received_count, taken_count;
static volatile uint16_t now_ms, trigger_count;
static uint8_t bus_is_busy;

ISR(USART_RX_vect)
{
    uint8_t byte = UDR0, count = received_count;

    if ((uint8_t)(count - taken_count) < RECEIVE_BYTES) {
        received[count % RECEIVE_BYTES] = byte;
        received_count = (uint8_t)(count + 1);
    }
}

ISR(TIMER0_COMPA_vect)
{
    now_ms++;
}

#ifdef HWB_TRIGGER_PIN
/* INT0 and INT1 latch an edge, so even the shortest pulse counts. */
#define TRIGGER_INTERRUPT (HWB_TRIGGER_PIN - 2)
#if TRIGGER_INTERRUPT == 0
ISR(INT0_vect)
#else
ISR(INT1_vect)
#endif
{
    trigger_count++;
}
#endif

void hwb_port_send(uint8_t byte)
{
    HWB_KEEP_ALIVE();
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

static inline __attribute__((always_inline)) void finish_byte(void)
{
    if (bus_is_busy) {
        loop_until_bit_is_set(SPSR, SPIF);
    }
}

void hwb_port_bus_write(uint8_t byte)
{
    finish_byte();
    SPDR = byte; /* which also clears SPIF */
    bus_is_busy = 1;
}

uint8_t hwb_port_bus_read(void)
{
    hwb_port_bus_write(0);
    finish_byte();
    bus_is_busy = 0;
    return SPDR;
}

/* Inlined at link time: a call would take a third as long as a byte does at 1 MHz. */
__attribute__((always_inline)) inline void hwb_port_bus_line(uint8_t line, uint8_t level)
{
    volatile uint8_t *output = line_registers[HWB_LINES > 1 ? line : 0];
    uint8_t mask = line_masks[HWB_LINES > 1 ? line : 0];
    uint8_t value = level ? *output | mask : *output & (uint8_t)~mask; /* no interrupt writes to a port */

    finish_byte();
    *output = value;
}

#if HWB_HAS_CONTROL_LINES
void hwb_port_control_line(enum hwb_control_line line, uint8_t level)
{
    finish_byte();
    HWB_CONTROL_PINS(SET_IF_CHOSEN)
}

void hwb_port_wait_ms(uint16_t milliseconds)
{
    while (milliseconds-- > 0) {
        HWB_KEEP_ALIVE();
        _delay_loop_2(DELAY_LOOPS_PER_MS);
    }
}
#endif

#ifdef HWB_POWER_GOOD_PIN
uint8_t hwb_port_power_good(void)
{
    return (INPUT_OF(HWB_POWER_GOOD_PIN) & MASK_OF(HWB_POWER_GOOD_PIN)) != 0;
}
#endif

static uint16_t eeprom_address(enum hwb_area area, uint32_t offset)
{
    uint16_t start = area < HWB_SLOT_0 ? area * HWB_SETTINGS_BYTES : 2 * HWB_SETTINGS_BYTES;

    return (uint16_t)(start + (area == HWB_SLOT_1 ? (uint16_t)HWB_SLOT_BYTES : 0) + (uint16_t)offset);
}

uint8_t hwb_port_erase(enum hwb_area area, uint32_t length)
{
    (void)area;
    (void)length;
    return 1;
}

uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    uint8_t *address = (uint8_t *)eeprom_address(area, offset);

    while (count-- > 0) {
        HWB_KEEP_ALIVE();
        eeprom_update_byte(address++, *data++);
    }
    return 1;
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    eeprom_read_block(data, (const void *)eeprom_address(area, offset), count);
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_CAPABILITIES;
}

int32_t hwb_port_detect(void)
{
#ifdef HWB_DETECTOR_PIN
    uint16_t sum = 0;
    uint8_t sample;

    for (sample = 0; sample < ADC_SAMPLES; sample++) {
        ADCSRA |= _BV(ADSC);
        loop_until_bit_is_clear(ADCSRA, ADSC);
        sum = (uint16_t)(sum + ADC);
    }
    return HWB_DETECTOR_ZERO_MILLIDB + (int32_t)sum * (HWB_DETECTOR_SPAN_MILLIDB / 64) / (16 * ADC_SAMPLES);
#else
    return 0;
#endif
}

static void start_peripherals(void)
{
    uint8_t line;

    HWB_CONTROL_PINS(MAKE_CONTROL_OUTPUT)
    MCUSR = 0;
    wdt_enable(WATCHDOG_TIME);
    for (line = 0; line < HWB_LINES; line++) {
        hwb_port_bus_line(line, HWB_LINES_ARE_SELECTS);
    }
    HWB_LINE_PINS(MAKE_OUTPUT)
    DDRB |= _BV(DDB2) | _BV(DDB3) | _BV(DDB5); /* pin 10 too: as a low input it would end master mode */
    SPCR = _BV(SPE) | _BV(MSTR) | HWB_SPI_MODE << CPHA | HWB_SPI_RATE_BITS;
    SPSR = HWB_SPI_DOUBLED;

    UCSR0A = _BV(U2X0);
    UBRR0 = HWB_BAUD_DIVIDER;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = 249; /* 16 MHz / 64 / 250 */
    TIMSK0 = _BV(OCIE0A);

#ifdef HWB_DETECTOR_PIN
    ADMUX = _BV(REFS0) | (HWB_DETECTOR_PIN - 14);
    ADCSRA = _BV(ADEN) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);
#endif
#ifdef HWB_TRIGGER_PIN
    OUTPUT_OF(HWB_TRIGGER_PIN) |= MASK_OF(HWB_TRIGGER_PIN); /* pulled up, so that an open input does not trigger */
#endif
}

static uint16_t read_counter(const volatile uint16_t *counter)
{
    uint16_t value;

    cli();
    value = *counter;
    sei();
    return value;
}

int main(void)
{
    uint16_t triggers_served = 0;
    uint8_t waiting;

    start_peripherals();
    hwb_init();
#ifdef HWB_TRIGGER_PIN
    EICRA = 3 << 2 * TRIGGER_INTERRUPT; /* rising edges */
    EIFR = _BV(TRIGGER_INTERRUPT);
    EIMSK = _BV(TRIGGER_INTERRUPT);
#endif
    sei();
    for (;;) {
        uint16_t triggers = read_counter(&trigger_count);

        wdt_reset();
        if (triggers != triggers_served) {
            hwb_triggers((uint16_t)(triggers - triggers_served));
            triggers_served = triggers;
        }
        for (waiting = (uint8_t)(received_count - taken_count); waiting > 0; waiting--) {
            uint8_t byte = received[taken_count % RECEIVE_BYTES];

            taken_count++;
            hwb_receive(byte);
            if (HWB_TRANSMITS && byte == 0) {
                break; /* a tick after each frame, so that a stream of requests cannot put off the checks */
            }
        }
        hwb_tick(read_counter(&now_ms));
    }
}
