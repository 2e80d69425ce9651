/* Beams that the table does not list: the program's own codes, and those computed from steering data. */
#include "hwb_internal.h"

#if HWB_STEERS
/* At most, for one element and for the direction: an Uno's, or a 32-bit controller's with its slots in memory. */
#define STEER_US_PER_ELEMENT (HWB_PORT_MAPS_SLOTS ? 200UL : 2000UL)

enum hwb_status hwb_live_steer(const struct hwb_steer_request *request, uint8_t is_limited, uint8_t is_from_host)
{
    const struct hwb_table *table = hwb_store_table();
    enum hwb_steer_status refusal;

    hwb_parts_before_delay((HWB_ELEMENTS + 2UL) * STEER_US_PER_ELEMENT);
    if (!hwb_parts_accept_beams()) {
        return HWB_PARTS_NOT_READY;
    }
    refusal = hwb_steer_codes(hwb_steering_open(table), table->steering_bytes, request, hwb_codes);
    if (refusal != HWB_STEER_OK) { /* both lists have the refusals in the same order */
        return (enum hwb_status)(HWB_NO_STEERING_DATA + (refusal - HWB_STEER_BAD_DATA));
    }
    hwb_guard_before_beam(is_limited);
    hwb_beams_latch_live(HWB_TRANSMITS ? request->mode : (uint8_t)HWB_RECEIVE);
    return hwb_guard_after_beam(is_from_host);
}

enum hwb_status hwb_steer(const struct hwb_steer_request *request)
{
    return hwb_live_steer(request, 0, 0);
}
#endif

enum hwb_status hwb_apply_codes(const uint8_t *codes, uint8_t mode)
{
    size_t at;

    if (mode > (HWB_TRANSMITS ? HWB_TRANSMIT : HWB_RECEIVE)) {
        return HWB_BAD_MODE;
    }
    for (at = 0; at < HWB_BEAM_BYTES; at++) {
        if (!hwb_code_byte_fits((uint32_t)at, codes[at])) {
            return HWB_OUT_OF_RANGE;
        }
    }
    if (!hwb_parts_accept_beams()) {
        return HWB_PARTS_NOT_READY;
    }
    for (at = 0; at < HWB_BEAM_BYTES; at++) {
        hwb_codes[at] = codes[at];
    }
    hwb_guard_before_beam(0);
    hwb_beams_latch_live(mode);
    return hwb_guard_after_beam(0);
}
