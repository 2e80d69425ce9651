/* Reading a table image, in a slot or in program flash. */
#include "hwb_internal.h"

void hwb_image_read(uint8_t slot, uint32_t offset, uint8_t *data, unsigned count)
{
    HWB_KEEP_ALIVE();
    if (slot == HWB_BUILT_IN) {
        const uint8_t *source = hwb_builtin + offset;

        for (; count > 0; count--, source++) {
            *data++ = HWB_ROM_BYTE(source);
        }
    } else {
        hwb_port_read(HWB_SLOT_AREA(slot), offset, data, count);
    }
}

uint8_t hwb_image_byte(uint8_t slot, uint32_t offset)
{
    uint8_t byte;

    hwb_image_read(slot, offset, &byte, 1);
    return byte;
}

#if HWB_STEERS && HWB_PORT_MAPS_SLOTS
hwb_steer_address hwb_steering_open(const struct hwb_table *table)
{
    const uint8_t *image = table->slot == HWB_BUILT_IN ? hwb_builtin : hwb_port_map(HWB_SLOT_AREA(table->slot));

    return image + (table->length - HWB_CRC_BYTES - table->steering_bytes);
}
#elif HWB_STEERS
static uint8_t steering_slot;

hwb_steer_address hwb_steering_open(const struct hwb_table *table)
{
    steering_slot = table->slot;
    return (size_t)table->length - HWB_CRC_BYTES - table->steering_bytes;
}

uint8_t hwb_steering_byte(size_t offset)
{
    return hwb_image_byte(steering_slot, (uint32_t)offset);
}
#endif
