/* Write Scruple plugins as C functions, and list them with SCRUPLE_PLUGIN.
 *
 * Whatever the host gives lasts until the call returns, and its text ends with a NUL. Whatever a function gives is
 * copied at once. Each `const char *` result is NULL for success, or else says what went wrong. */
#ifndef SCRUPLE_H
#define SCRUPLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The kinds of value. Lists and records travel as JSON text. SCRUPLE_ANY is `_`, and can only stand in a pattern. */
enum {
    SCRUPLE_NULL, SCRUPLE_BOOLEAN, SCRUPLE_INTEGER, SCRUPLE_REAL, SCRUPLE_TEXT,
    SCRUPLE_TIME, SCRUPLE_DURATION, SCRUPLE_JSON, SCRUPLE_ANY
};

/* UTF-8, which may itself hold a NUL. */
typedef struct { const char *bytes; size_t length; } scruple_string;

typedef struct {
    uint8_t kind;
    union { bool boolean; int64_t integer; double real; int64_t nanos; scruple_string text; };
} scruple_value;

typedef struct { const scruple_value *values; size_t count; } scruple_row;
typedef struct { const scruple_row *rows; size_t count; } scruple_rows;
typedef struct { scruple_row args; int64_t at; } scruple_occurrence;
typedef struct { const scruple_occurrence *occurrences; size_t count; } scruple_occurrences;

#define scruple_null() ((scruple_value){.kind = SCRUPLE_NULL})
#define scruple_boolean(x) ((scruple_value){.kind = SCRUPLE_BOOLEAN, .boolean = (x)})
#define scruple_integer(x) ((scruple_value){.kind = SCRUPLE_INTEGER, .integer = (x)})
#define scruple_real(x) ((scruple_value){.kind = SCRUPLE_REAL, .real = (x)})
#define scruple_time(x) ((scruple_value){.kind = SCRUPLE_TIME, .nanos = (x)})
#define scruple_duration(x) ((scruple_value){.kind = SCRUPLE_DURATION, .nanos = (x)})
#define scruple_any() ((scruple_value){.kind = SCRUPLE_ANY})
static inline scruple_value scruple_text(const char *text) {
    return (scruple_value){.kind = SCRUPLE_TEXT, .text = {text, strlen(text)}};
}
static inline scruple_value scruple_json(const char *json) {
    return (scruple_value){.kind = SCRUPLE_JSON, .text = {json, strlen(json)}};
}

/* A row of one or more values. */
#define SCRUPLE_ROW(...) \
    ((scruple_row){(scruple_value[]){__VA_ARGS__}, sizeof((scruple_value[]){__VA_ARGS__}) / sizeof(scruple_value)})
#define SCRUPLE_EMPTY_ROW ((scruple_row){NULL, 0})

/* A predicate's answer, which it must give. The reason may be NULL. */
void scruple_holds(bool holds, const char *reason);
/* Adds a row to an evaluator's answer. */
void scruple_yield(scruple_row outputs);

/* Each adds an effect to a repair's answer. Its name must be among the plugin's `effects` in the manifest. */
void scruple_act(const char *name, scruple_row args);
void scruple_assert(const char *name, scruple_row args);
void scruple_retract(const char *name, scruple_row matching);
void scruple_block(const char *name, scruple_row matching);
void scruple_block_for(const char *name, scruple_row matching, int64_t nanos);

/* Read the agent. The name must be among the plugin's `reads`. The past comes newest first. */
const char *scruple_facts(const char *name, scruple_row matching, scruple_rows *found);
const char *scruple_past(const char *name, scruple_row matching, uint32_t limit, scruple_occurrences *found);

/* Writes a line to the host's log. */
void scruple_log(const char *message);

/* Where the value of a record's own field starts in its JSON, or NULL. The name is compared as it is written there. */
const char *scruple_json_field(const char *json, const char *name);

enum { SCRUPLE_PREDICATE, SCRUPLE_EVALUATOR, SCRUPLE_REPAIR };

typedef struct {
    uint8_t kind;
    const char *name;
    const char *(*body)(const scruple_value *inputs);
    uint8_t inputs, outputs;
    const char *doc;
} scruple_function;

typedef struct {
    const char *(*configure)(const char *settings);
    const scruple_function *functions;
    size_t count;
} scruple_exports;

extern const scruple_exports scruple_plugin;

/* Use once. `configure` gets the manifest's `settings` as JSON, and is NULL if the plugin takes none. */
#define SCRUPLE_PLUGIN(configure, ...) \
    static const scruple_function scruple_functions[] = {__VA_ARGS__}; \
    const scruple_exports scruple_plugin = { \
        configure, scruple_functions, sizeof scruple_functions / sizeof(scruple_function)}

#endif
