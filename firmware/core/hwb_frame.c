/* COBS framing. One buffer holds the request and then its reply. */
#include "hwb.h"
#include "hwb_internal.h"

#define REQUEST_HEAD 3U /* command, sequence number */
#define REPLY_HEAD 4U   /* and the status */
#define REPLY_FLAG 0x80U
#define FULL_BLOCK 0xFFU
#define SEND_US_PER_BYTE (10000000UL / HWB_BAUD + 1) /* ten bits */

static uint8_t frame[REPLY_HEAD + HWB_MAX_PAYLOAD + HWB_CRC_BYTES];
static uint16_t length;
static uint8_t block_left, zero_is_due, overflowed;

static void send_byte(uint8_t byte)
{
    hwb_parts_before_delay(SEND_US_PER_BYTE);
    hwb_port_send(byte);
}

static void send_frame(uint16_t count)
{
    uint16_t start = 0;

    send_byte(0); /* terminates any noise before this frame */
    for (;;) {
        uint16_t end = start;
        uint8_t code;

        while (end < count && frame[end] != 0 && end - start < (int)FULL_BLOCK - 1) {
            end++;
        }
        code = (uint8_t)(end - start + 1);
        send_byte(code);
        while (start < end) {
            send_byte(frame[start++]);
        }
        if (end == count) {
            break;
        }
        if (code != FULL_BLOCK) {
            start++; /* past the zero that the code stands for */
        }
    }
    send_byte(0);
}

static void answer(void)
{
    uint16_t body = (uint16_t)(length - HWB_CRC_BYTES), reply_length = 0;
    enum hwb_status status;

    if (length < REQUEST_HEAD + HWB_CRC_BYTES || (frame[0] & REPLY_FLAG) ||
        hwb_crc(frame, body) != hwb_get(frame + body, HWB_CRC_BYTES)) {
        return;
    }
    status = hwb_execute(frame[0], frame + REQUEST_HEAD, (uint16_t)(body - REQUEST_HEAD), frame + REPLY_HEAD,
                         &reply_length);
    if (HWB_KEEPS_CHECKING) {
        hwb_guard_after_request();
    }
    frame[0] |= REPLY_FLAG;
    frame[REQUEST_HEAD] = (uint8_t)status;
    body = (uint16_t)(REPLY_HEAD + reply_length);
    hwb_put(frame + body, hwb_crc(frame, body), HWB_CRC_BYTES);
    send_frame((uint16_t)(body + HWB_CRC_BYTES));
}

static void append(uint8_t byte)
{
    if (length < REQUEST_HEAD + HWB_MAX_PAYLOAD + HWB_CRC_BYTES) {
        frame[length++] = byte;
    } else {
        overflowed = 1;
    }
}

void hwb_receive(uint8_t byte)
{
    if (byte == 0) {
        if (!overflowed && block_left == 0) {
            answer();
        }
        length = 0;
        block_left = zero_is_due = overflowed = 0;
    } else if (block_left > 0) {
        append(byte);
        block_left--;
    } else {
        if (zero_is_due) {
            append(0);
        }
        block_left = (uint8_t)(byte - 1);
        zero_is_due = byte != FULL_BLOCK;
    }
}
