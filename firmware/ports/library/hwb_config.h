/* Defaults, which a -D option or CMake's target_compile_definitions overrides. hwb_port.h explains them. */
#ifndef HWB_CONFIG_H
#define HWB_CONFIG_H

#ifndef HWB_MAX_PAYLOAD
#define HWB_MAX_PAYLOAD 512
#endif
#ifndef HWB_WINDOW
#define HWB_WINDOW 1
#endif
#ifndef HWB_SLOT_BYTES
#define HWB_SLOT_BYTES HWB_BOARD_SLOT_BYTES
#endif
#ifndef HWB_WRITE_US_PER_BYTE
#define HWB_WRITE_US_PER_BYTE 50
#endif
#ifndef HWB_WRITE_UNIT
#define HWB_WRITE_UNIT 8 /* the flash word of an STM32G4 or L4; a U5 or H5 needs 16, and an H7 32 */
#endif
#ifndef HWB_ROM
#define HWB_ROM
#define HWB_ROM_BYTE(address) (*(address))
#endif

#endif
