#pragma once
#include "Arduino.h"

enum { SPI_MODE0, SPI_MODE1, SPI_MODE2, SPI_MODE3 };

struct SPISettings {
    SPISettings(unsigned long, int, int) {}
};

struct SPIClass {
    void begin() {}
    void beginTransaction(SPISettings) {}
    uint8_t transfer(uint8_t) { return 0; }
};
extern SPIClass SPI;
