/* Preloaded into a process, this turns /dev/spidev* into the file spi.log, with one line of hex for each transfer. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int log_file = -1;
static uint32_t settings[8]; /* by the request's number */

static int open_any(const char *path, int flags, va_list more)
{
    if (strncmp(path, "/dev/spidev", 11) == 0) {
        return log_file = (int)syscall(SYS_openat, AT_FDCWD, "spi.log", O_WRONLY | O_CREAT | O_APPEND, 0644);
    }
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, flags & O_CREAT ? va_arg(more, int) : 0);
}

#define DEFINE_OPEN(name)                      \
    int name(const char *path, int flags, ...) \
    {                                          \
        va_list more;                          \
        va_start(more, flags);                 \
        flags = open_any(path, flags, more);   \
        va_end(more);                          \
        return flags;                          \
    }
DEFINE_OPEN(open)
DEFINE_OPEN(open64)

int ioctl(int file, unsigned long request, void *data)
{
    if (file != log_file || _IOC_TYPE(request) != SPI_IOC_MAGIC) {
        return (int)syscall(SYS_ioctl, file, request, data);
    }
    if (_IOC_NR(request) == 0) {
        const struct spi_ioc_transfer *transfer = data;

        for (unsigned at = 0; at < transfer->len; at++) {
            dprintf(file, "%02x", ((const uint8_t *)(uintptr_t)transfer->tx_buf)[at]);
        }
        dprintf(file, "\n");
        return (int)transfer->len;
    }
    if (_IOC_DIR(request) == _IOC_WRITE) {
        memcpy(&settings[_IOC_NR(request)], data, _IOC_SIZE(request));
    } else {
        memcpy(data, &settings[_IOC_NR(request)], _IOC_SIZE(request));
    }
    return 0;
}
