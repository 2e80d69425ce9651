/* The commands of docs/protocol.md. Each is safe to repeat, so no reply needs to be remembered. */
#include "hwb.h"
#include "hwb_internal.h"

#define PROTOCOL_VERSION 1U

/* Capabilities that depend on the board, not on the port. */
#define CAN_TRANSMIT 0x80UL
#define CAN_START_PARTS 0x100UL
#define FAILS_SAFE 0x200UL
#define CAN_STEER 0x400UL

#define LONGEST_LIMIT_MS 60000U

enum latch { MORE_TO_COME, LATCH_RECEIVE, LATCH_TRANSMIT, LATCH_TRANSMIT_UNDER_LIMIT };
enum persist { FOR_NOW, PERSIST, UNDER_LIMIT };

enum command {
    IDENTIFY = 0x01,
    STATUS = 0x02,
    SET_SERIAL = 0x03,
    DETAILS = 0x04,
    BEGIN = 0x10,
    WRITE = 0x11,
    COMMIT = 0x12,
    READ = 0x13,
    USE_BUILT_IN = 0x14,
    SELECT = 0x20,
    SET_CODES = 0x21,
    GET_CODES = 0x22,
    READ_CHIP = 0x23,
    STEP = 0x24,
    START_PARTS = 0x25,
    STOP = 0x26,
    TIME_LIMIT = 0x27,
    STEER = 0x28,
    DETECT = 0x30
};

static uint32_t capabilities(void)
{
    return (hwb_port_capabilities() & ~(HWB_READABLE_CHIPS ? 0 : HWB_CAN_READ_CHIPS)) |
           (HWB_TRANSMITS ? CAN_TRANSMIT | FAILS_SAFE : 0) | (HWB_PARTS_NEED_STARTUP ? CAN_START_PARTS : 0) |
           (HWB_STEERS ? CAN_STEER : 0);
}

static uint8_t can_keep_limit(void)
{
    return HWB_TRANSMITS && (hwb_port_capabilities() & HWB_HAS_TIMER);
}

static uint8_t *identify(uint8_t *reply)
{
    uint8_t index;

    reply = hwb_put(reply, PROTOCOL_VERSION, 1);
    reply = hwb_put(reply, HWB_WINDOW, 1);
    reply = hwb_put(reply, HWB_MAX_PAYLOAD, 2);
    reply = hwb_put(reply, capabilities(), 4);
    reply = hwb_put(reply, HWB_FINGERPRINT, 4);
    reply = hwb_put(reply, HWB_SLOT_BYTES, 4);
    reply = hwb_put(reply, HWB_ELEMENTS, 2);
    reply = hwb_put(reply, HWB_ELEMENT_BYTES, 2);
    for (index = 0; index < HWB_SERIAL_BYTES; index++) {
        *reply++ = hwb_store_serial()[index];
    }
    return reply;
}

static uint8_t *report_status(uint8_t *reply)
{
    const struct hwb_table *table = hwb_store_table();

    reply = hwb_put(reply, table->length, 4);
    reply = hwb_put(reply, table->crc, 4);
    reply = hwb_put(reply, table->beams, 2);
    reply = hwb_put(reply, hwb_beams_active(), 2);
    reply = hwb_put(reply, hwb_store_boot_beam(), 2);
    return hwb_put(reply, table->slot != HWB_BUILT_IN, 1);
}

static uint8_t *report_details(uint8_t *reply)
{
    if (HWB_TRANSMITS && hwb_beams_mode() == HWB_TRANSMIT) { /* so that the reply is not older than the request */
        hwb_guard_check();
    }
    reply = hwb_put(reply, hwb_store_fell_back(), 1);
    reply = hwb_put(reply, hwb_beams_stepping(), 2);
    reply = hwb_put(reply, hwb_store_boot_stepping(), 2);
    reply = hwb_put(reply, HWB_WRITE_US_PER_BYTE, 2);
    reply = hwb_put(reply, hwb_beams_missed_triggers(), 4);
    reply = hwb_put(reply, hwb_beams_mode(), 1);
    reply = hwb_put(reply, hwb_parts_state(), 1);
    return HWB_TRANSMITS ? hwb_put(reply, hwb_fault(), 1) : reply;
}

#if HWB_TRANSMITS
static enum hwb_status set_time_limit(uint16_t milliseconds, uint8_t **reply)
{
    if (milliseconds == 0 || milliseconds > LONGEST_LIMIT_MS) {
        return HWB_OUT_OF_RANGE;
    }
    hwb_guard_set_limit(milliseconds);
    *(*reply)++ = hwb_beams_mode();
    *(*reply)++ = hwb_fault();
    return HWB_OK;
}
#endif

static enum hwb_status commit(uint32_t crc)
{
    uint8_t switched;
    enum hwb_status status = hwb_store_commit(crc, &switched);

    if (switched) {
        hwb_guard_use_table();
    }
    return status;
}

static enum hwb_status select_beam(uint16_t beam, uint8_t persist)
{
    uint8_t is_known = persist <= (can_keep_limit() ? UNDER_LIMIT : PERSIST);
    enum hwb_status status = beam < hwb_store_table()->beams && is_known ? HWB_OK : HWB_OUT_OF_RANGE;

    if (status == HWB_OK && !hwb_parts_accept_beams()) {
        status = HWB_PARTS_NOT_READY;
    }
    if (status == HWB_OK && persist == PERSIST) {
        status = hwb_store_set_boot_beam(beam);
    }
    if (status == HWB_OK && !hwb_parts_accept_beams()) { /* they can fail while storage is written */
        status = HWB_PARTS_NOT_READY;
    }
    if (status == HWB_OK) {
        hwb_guard_before_beam(persist == UNDER_LIMIT);
        hwb_beams_select(beam);
        status = hwb_guard_after_beam(1);
    }
    return status;
}

static enum hwb_status set_stepping(uint16_t stepping, uint8_t persist)
{
    uint8_t is_known = stepping <= HWB_LONGEST_PERIOD_MS || stepping == HWB_STEP_ON_TRIGGER;
    enum hwb_status status = is_known && persist <= 1 ? HWB_OK : HWB_OUT_OF_RANGE;

    if (status == HWB_OK && persist) {
        status = hwb_store_set_boot_stepping(stepping);
    }
    if (status == HWB_OK) {
        hwb_beams_set_stepping(stepping);
    }
    return status;
}

#if HWB_READABLE_CHIPS
/* The reply starts where the addresses do and grows half as fast, so it never overtakes them. */
static enum hwb_status read_chip(uint8_t chip, const uint8_t *addresses, uint16_t length, uint8_t **reply)
{
    uint16_t at;

    for (at = 0; at < length; at = (uint16_t)(at + 2)) {
        if (chip >= HWB_READABLE_CHIPS || hwb_get(addresses + at, 2) >= HWB_CHIP_REGISTERS) {
            return HWB_OUT_OF_RANGE;
        }
    }
    hwb_bus_allow_reads(chip, 1);
    for (at = 0; at < length; at = (uint16_t)(at + 2)) {
        uint8_t value = hwb_bus_read_register(chip, (uint16_t)hwb_get(addresses + at, 2));

        *(*reply)++ = value;
    }
    hwb_bus_allow_reads(chip, 0);
    hwb_parts_check_soon(); /* one flipped bit makes a read a write */
    hwb_bus_forget();       /* and a host that finds a wrong register applies the beam again */
    return HWB_OK;
}
#endif

static uint8_t fits(uint32_t offset, uint16_t count, uint32_t size)
{
    return offset <= size && count <= size - offset;
}

static enum hwb_status set_codes(uint32_t offset, uint8_t latch, const uint8_t *data, uint16_t count)
{
    uint8_t highest = can_keep_limit() ? LATCH_TRANSMIT_UNDER_LIMIT : HWB_TRANSMITS ? LATCH_TRANSMIT : LATCH_RECEIVE;
    uint16_t at;

    if (!fits(offset, count, HWB_BEAM_BYTES) || latch > highest) {
        return HWB_OUT_OF_RANGE;
    }
    for (at = 0; at < count; at++) {
        if (!hwb_code_byte_fits(offset + at, data[at])) {
            return HWB_OUT_OF_RANGE;
        }
    }
    if (!hwb_parts_accept_beams()) {
        return HWB_PARTS_NOT_READY;
    }
    while (count-- > 0) {
        hwb_codes[offset++] = *data++;
    }
    if (latch == MORE_TO_COME) {
        hwb_beams_expect_more_codes();
        return HWB_OK;
    }
    hwb_guard_before_beam(latch == LATCH_TRANSMIT_UNDER_LIMIT);
    hwb_beams_latch_live(latch == LATCH_RECEIVE ? HWB_RECEIVE : HWB_TRANSMIT);
    return hwb_guard_after_beam(1);
}

#if HWB_STEERS
enum { AT_FREQUENCY = 0, AT_THETA = 8, AT_PHI = 12, AT_TEMPERATURE = 16, AT_MODE = 18, AT_LIMIT = 19, STEER_BYTES = 20 };

static enum hwb_status steer(const uint8_t *payload)
{
    struct hwb_steer_request request;

    if (payload[AT_LIMIT] > can_keep_limit()) {
        return HWB_OUT_OF_RANGE;
    }
    request.frequency_hz = (uint64_t)hwb_get(payload + AT_FREQUENCY + 4, 4) << 32 | hwb_get(payload + AT_FREQUENCY, 4);
    request.theta_mdeg = (int32_t)hwb_get(payload + AT_THETA, 4);
    request.phi_mdeg = (int32_t)hwb_get(payload + AT_PHI, 4);
    request.temperature_centi = (int16_t)hwb_get(payload + AT_TEMPERATURE, 2);
    request.mode = payload[AT_MODE];
    return hwb_live_steer(&request, payload[AT_LIMIT], 1);
}
#endif

#if HWB_PARTS_NEED_STARTUP
static enum hwb_status start_parts(uint8_t always, uint8_t **reply)
{
    if (always > 1) {
        return HWB_OUT_OF_RANGE;
    }
    hwb_bus_forget(); /* each connection starts with this request */
    if (always) {
        (void)hwb_restart(HWB_TRANSMITS); /* otherwise the amplifiers are unknown, and their drain may be on */
    } else if (hwb_parts_need_restart()) {
        (void)hwb_restart(0);
    }
    *(*reply)++ = hwb_parts_state();
    return HWB_OK;
}
#endif

static enum hwb_status copy_out(uint8_t command, uint32_t offset, uint16_t count, uint8_t **reply)
{
    if (count > HWB_MAX_PAYLOAD || !fits(offset, count, command == READ ? hwb_store_table()->length : HWB_BEAM_BYTES)) {
        return HWB_OUT_OF_RANGE;
    }
    if (command == READ) {
        hwb_parts_before_delay(count * HWB_READ_US_PER_BYTE);
        hwb_store_read(offset, *reply, count);
        *reply += count;
    }
    for (; command == GET_CODES && count > 0; count--) {
        *(*reply)++ = hwb_codes[offset++];
    }
    return HWB_OK;
}

static enum hwb_status check_length(uint8_t command, uint16_t length)
{
    uint8_t is_right;

    switch (command) {
    case IDENTIFY:
    case DETAILS:
    case USE_BUILT_IN:
    case STATUS: is_right = length == 0; break;
    case SET_SERIAL: is_right = length == HWB_SERIAL_BYTES; break;
    case BEGIN: is_right = length == 12; break;
    case WRITE: is_right = length > 4; break;
    case COMMIT: is_right = length == 4; break;
    case READ:
    case GET_CODES: is_right = length == 6; break;
    case STEP:
    case SELECT: is_right = length == 3; break;
    case SET_CODES: is_right = length >= 5; break;
#if HWB_PARTS_NEED_STARTUP
    case START_PARTS: is_right = length == 1; break;
#endif
#if HWB_TRANSMITS
    case STOP: is_right = length == 0; break;
    case TIME_LIMIT:
        if (!can_keep_limit()) {
            return HWB_UNKNOWN_COMMAND;
        }
        is_right = length == 2;
        break;
#endif
#if HWB_STEERS
    case STEER: is_right = length == STEER_BYTES; break;
#endif
    case READ_CHIP:
        if (!(capabilities() & HWB_CAN_READ_CHIPS)) {
            return HWB_UNKNOWN_COMMAND;
        }
        is_right = length >= 3 && length % 2 == 1;
        break;
    case DETECT:
        if (!(capabilities() & HWB_CAN_DETECT)) {
            return HWB_UNKNOWN_COMMAND;
        }
        is_right = length == 0;
        break;
    default: return HWB_UNKNOWN_COMMAND;
    }
    return is_right ? HWB_OK : HWB_BAD_LENGTH;
}

enum hwb_status hwb_execute(uint8_t command, const uint8_t *request, uint16_t length, uint8_t *reply,
                            uint16_t *reply_length)
{
    enum hwb_status status = check_length(command, length);
    uint8_t *end = reply;

    if (status != HWB_OK) {
        return status;
    }
    switch (command) {
    case IDENTIFY: end = identify(reply); break;
    case STATUS: end = report_status(reply); break;
    case DETAILS: end = report_details(reply); break;
    case SET_SERIAL: status = hwb_store_set_serial(request); break;
    case BEGIN:
        status = hwb_get(request + 8, 4) == HWB_FINGERPRINT
                     ? hwb_store_begin(hwb_get(request, 4), hwb_get(request + 4, 4))
                     : HWB_WRONG_BOARD;
        break;
    case WRITE: status = hwb_store_write(hwb_get(request, 4), request + 4, (uint16_t)(length - 4)); break;
    case COMMIT: status = commit(hwb_get(request, 4)); break;
    case READ:
    case GET_CODES: status = copy_out(command, hwb_get(request, 4), (uint16_t)hwb_get(request + 4, 2), &end); break;
    case USE_BUILT_IN:
        if ((status = hwb_store_use_built_in()) == HWB_OK) {
            hwb_guard_use_table();
        }
        break;
    case SELECT: status = select_beam((uint16_t)hwb_get(request, 2), request[2]); break;
    case SET_CODES: status = set_codes(hwb_get(request, 4), request[4], request + 5, (uint16_t)(length - 5)); break;
    case STEP: status = set_stepping((uint16_t)hwb_get(request, 2), request[2]); break;
#if HWB_PARTS_NEED_STARTUP
    case START_PARTS: status = start_parts(request[0], &end); break;
#endif
#if HWB_TRANSMITS
    case STOP: hwb_stop(); break;
    case TIME_LIMIT: status = set_time_limit((uint16_t)hwb_get(request, 2), &end); break;
#endif
#if HWB_READABLE_CHIPS
    case READ_CHIP: status = read_chip(request[0], request + 1, (uint16_t)(length - 1), &end); break;
#endif
#if HWB_STEERS
    case STEER: status = steer(request); break;
#endif
    case DETECT: end = hwb_put(reply, (uint32_t)hwb_port_detect(), 4); break;
    default: status = HWB_UNKNOWN_COMMAND; break;
    }
    *reply_length = (uint16_t)(end - reply);
    return status;
}
