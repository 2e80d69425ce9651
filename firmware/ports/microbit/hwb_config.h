#ifndef HWB_CONFIG_H
#define HWB_CONFIG_H

#define HWB_MAX_PAYLOAD 512
#define HWB_WINDOW 1 /* the processor stands still while flash is written */
#define HWB_SLOT_BYTES (HWB_BOARD_SLOT_BYTES < 65536UL ? HWB_BOARD_SLOT_BYTES : 65536UL)
#define HWB_WRITE_US_PER_BYTE 12
#define HWB_PORT_MAPS_SLOTS 1
#define HWB_ROM
#define HWB_ROM_BYTE(address) (*(address))
#define HWB_KEEP_ALIVE() do { if (HWB_TRANSMITS) feed_watchdog(); } while (0)

void feed_watchdog(void);

#endif
