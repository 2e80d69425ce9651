#ifndef HWB_CONFIG_H
#define HWB_CONFIG_H

#define HWB_MAX_PAYLOAD 512
#define HWB_WINDOW 4
#define HWB_WRITE_US_PER_BYTE 0
#define HWB_SLOT_BYTES HWB_BOARD_SLOT_BYTES
#define HWB_ERASE_IS_QUICK 1
#define HWB_ROM
#define HWB_ROM_BYTE(address) (*(address))

#endif
