/* A radar's front end in C, which closes the loop through the service. It needs only POSIX.
 *
 *     cc -o front_end examples/front_end.c
 *     front_end HOST PORT CHANNEL SETTINGS.json
 *
 * Standard input stands for the receivers: it brings frames as the settings' layout describes them.
 * Standard output stands for the transmitters. After each frame it gets a 32-bit count of samples,
 * which is 0 to keep the waveforms, and then their real parts and their imaginary parts as floats.
 * The tracks go to standard error. examples/simulated_radar.py plays the hardware.
 *
 * CHANNEL must need no escaping in a path. A key is taken from COFAR_API_KEY.
 */
#define _POSIX_C_SOURCE 200809L
#include <netdb.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static const char *host, *port, *channel;

static void fail(const char *reason) {
    fprintf(stderr, "error: %s\n", reason);
    exit(1);
}

/* All that a stream holds, with a zero after it. */
static char *read_all(FILE *stream, size_t *length) {
    char *text = NULL, block[1 << 14];
    FILE *copy = open_memstream(&text, length);
    if (!stream || !copy) fail("cannot read the settings or the reply");
    for (size_t count; (count = fread(block, 1, sizeof block, stream));) fwrite(block, 1, count, copy);
    fclose(stream);
    fclose(copy);
    return text;
}

/* The whole reply to one request, which the caller frees. Any status but 200 ends the program. */
static char *request(const char *method, const char *route, const char *type, const char *body, size_t size) {
    struct addrinfo wanted = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *address;
    if (getaddrinfo(host, port, &wanted, &address)) fail("no such host");
    int connection = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(connection, address->ai_addr, address->ai_addrlen)) fail("cannot reach the service");
    freeaddrinfo(address);

    dprintf(connection, "%s /v1/channels/%s%s HTTP/1.0\r\nHost: %s\r\n", method, channel, route, host);
    if (getenv("COFAR_API_KEY")) dprintf(connection, "Authorization: Bearer %s\r\n", getenv("COFAR_API_KEY"));
    dprintf(connection, "Content-Type: %s\r\nContent-Length: %zu\r\n\r\n", type, size);
    for (ssize_t sent; size && (sent = send(connection, body, size, 0)) > 0; size -= sent) body += sent;

    char *reply = read_all(fdopen(connection, "r"), &size);
    if (size < 12 || strncmp(reply + 9, "200", 3)) fail(reply);
    return reply;
}

/* The service writes JSON with no spaces, so a key can be found as text. NULL if it is null. */
static char *value_of(char *json, const char *quoted_key) {
    char *found = strstr(json, quoted_key);
    if (found) found += strlen(quoted_key) + 1;
    return found && strncmp(found, "null", 4) ? found : NULL;
}

static void print_tracks(char *reply, int frame) {
    char *track = value_of(reply, "\"tracks\"");
    for (; track && track[1] == '{'; track = strchr(track, '}') + 1)
        fprintf(stderr, "frame %d: track %d at delay %.2f, Doppler %+.3f\n", frame,
                atoi(value_of(track, "\"id\"")), atof(value_of(track, "\"delay\"")),
                atof(value_of(track, "\"doppler\"")));
}

/* Counts the numbers in a list of lists, and writes them if there is an `out`. */
static uint32_t numbers_in(char *lists, FILE *out) {
    uint32_t count = 0;
    for (; lists && strncmp(lists, "]]", 2); count++) {
        float number = strtof(lists + strspn(lists, "[],"), &lists);
        if (out) fwrite(&number, sizeof number, 1, out);
    }
    return count;
}

static void transmit_next(char *reply) {
    char *designed = value_of(reply, "\"next_waveforms\"");
    char *real = designed ? value_of(designed, "\"real\"") : NULL;
    uint32_t count = numbers_in(real, NULL);
    fwrite(&count, sizeof count, 1, stdout);
    numbers_in(real, stdout);
    numbers_in(designed ? value_of(designed, "\"imag\"") : NULL, stdout);
    fflush(stdout);
}

int main(int argc, char **argv) {
    if (argc != 5) fail("usage: front_end HOST PORT CHANNEL SETTINGS.json");
    host = argv[1], port = argv[2], channel = argv[3];
    signal(SIGPIPE, SIG_IGN); /* a refusal may come before the whole body has gone */

    size_t size;
    char *settings = read_all(fopen(argv[4], "r"), &size);
    char *stored = request("PUT", "", "application/json", settings, size);
    if (!value_of(stored, "\"frame_bytes\"")) fail("the layout must give a frame's whole shape");
    size = strtoul(value_of(stored, "\"frame_bytes\""), NULL, 10);

    /* The service takes each frame to have been sent with the waveforms that it last replied with. */
    char *samples = malloc(size);
    for (int frame = 0; samples && fread(samples, 1, size, stdin) == size; frame++) {
        char *reply = request("POST", "/frames", "application/octet-stream", samples, size);
        print_tracks(reply, frame);
        transmit_next(reply);
        free(reply);
    }
    free(samples), free(stored), free(settings);
    return 0;
}
