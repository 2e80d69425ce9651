// The watchdog library of stm32duino.
#pragma once
#include "Arduino.h"

static struct {
    void begin(uint32_t microseconds) { set(microseconds); }
    void set(uint32_t microseconds) { watchdog_ms = int(microseconds / 1000); }
    void reload() {}
} IWatchdog;
