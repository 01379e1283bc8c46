/* A libmodbus slave, device 1, with 60000 addresses in each table.
 *
 *     slave tcp PORT  |  slave rtu DEVICE
 *
 * Each line on standard input is "WORD A B", and is answered with one number:
 *     coil|discrete|input|holding ADDRESS VALUE   sets a value, or only gets it if VALUE is -1
 *     late MS LATER_MS   delays the next reply, and those after it
 *     hole ADDRESS 0     refuses reads that cover it
 *     refuse FUNCTION 0  refuses a function code
 *     busy CODE 0        answers every request with this exception, or none if it is 0
 *     short 0 0          answers the next read with one value too few
 *     count FUNCTION 0   how many such requests have come
 */
#include <errno.h>
#include <modbus/modbus.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SIZE = 60000 };
static modbus_mapping_t *map;
static int late_ms, later_ms, hole = -1, refused, busy, cut_short, counts[256];

static int obey(const char *word, int a, int b) {
#define TABLE(name, array) \
    if (!strcmp(word, name)) return b < 0 ? map->array[a] : (map->array[a] = b)
    TABLE("coil", tab_bits);
    TABLE("discrete", tab_input_bits);
    TABLE("input", tab_input_registers);
    TABLE("holding", tab_registers);
    if (!strcmp(word, "late")) late_ms = a, later_ms = b;
    if (!strcmp(word, "hole")) hole = a;
    if (!strcmp(word, "refuse")) refused = a;
    if (!strcmp(word, "busy")) busy = a;
    if (!strcmp(word, "short")) cut_short = 1;
    return strcmp(word, "count") ? 0 : counts[a];
}

static void answer(modbus_t *bus, uint8_t *query, int length) {
    uint8_t *pdu = query + modbus_get_header_length(bus);
    int function = pdu[0], first = pdu[1] << 8 | pdu[2], count = pdu[3] << 8 | pdu[4];
    counts[function]++;
    usleep(late_ms * 1000);
    late_ms = later_ms;
    if (cut_short && function <= 4) cut_short = 0, pdu[4]--;
    if (busy)
        modbus_reply_exception(bus, query, busy);
    else if (function == refused)
        modbus_reply_exception(bus, query, MODBUS_EXCEPTION_ILLEGAL_FUNCTION);
    else if (function <= 4 && first <= hole && hole < first + count)
        modbus_reply_exception(bus, query, MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS);
    else
        modbus_reply(bus, query, length, map);
}

int main(int argc, char **argv) {
    int tcp = argc == 3 && !strcmp(argv[1], "tcp");
    modbus_t *bus = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2]))
                        : modbus_new_rtu(argv[2], 19200, 'N', 8, 1);
    map = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    modbus_set_slave(bus, 1);
    /* After a request to another device, libmodbus waits this long for that device's reply. */
    modbus_set_response_timeout(bus, 0, 20000);
    signal(SIGPIPE, SIG_IGN);
    int listener = tcp ? modbus_tcp_listen(bus, 8) : -1;
    if (tcp ? listener < 0 : modbus_connect(bus) < 0) return perror(argv[2]), 1;
    struct pollfd watched[] = {
        {STDIN_FILENO, POLLIN}, {listener, POLLIN}, {tcp ? -1 : modbus_get_socket(bus), POLLIN}};
    struct pollfd *master = &watched[2];

    while (poll(watched, 3, -1) > 0) {
        if (master->revents) {
            uint8_t query[MODBUS_MAX_ADU_LENGTH];
            int length = modbus_receive(bus, query);
            if (length > 0) answer(bus, query, length);
            if (length == 0 && !tcp) modbus_receive(bus, query);
            if (length < 0 && tcp) close(master->fd), master->fd = -1;
        } else if (watched[1].revents) {
            if (master->fd >= 0) close(master->fd);
            master->fd = modbus_tcp_accept(bus, &listener);
        } else {
            char word[16];
            int a, b;
            if (scanf("%15s %d %d", word, &a, &b) != 3) return 0;
            printf("%d\n", obey(word, a, b));
            fflush(stdout);
        }
    }
    return 1;
}
