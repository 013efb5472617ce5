/* The `plugin` world over the functions of SCRUPLE_PLUGIN. The structs here and in the header are laid out as the
 * component model's canonical ABI lays out the types of plugin.wit, so no bindings generator is needed. */
#include "scruple.h"

#include <stdlib.h>

#define IMPORT(name) __attribute__((import_module("scruple:plugin/agent@0.1.0"), import_name(name)))
#define EXPORT(name) __attribute__((export_name("scruple:plugin/guest@0.1.0#" name)))
/* The host calls this once it has read the result of `name`. */
#define RELEASE_AFTER(name) \
    __attribute__((export_name("cabi_post_scruple:plugin/guest@0.1.0#" #name))) \
    void scruple_after_##name(void *result) { (void)result; release(); }

typedef struct { void *items; size_t count; } list;
typedef struct { bool given; scruple_value value; } slot;
typedef struct { scruple_string name; list args; } atom;
typedef struct { bool holds, padding[3], has_reason; scruple_string reason; } verdict;
typedef struct { scruple_string name; uint8_t kind, inputs, outputs; scruple_string doc; } signature;
typedef struct { bool failed; union { scruple_string error; list items; verdict verdict; }; } result;
enum { ACT, ASSERT, RETRACT, BLOCK };
typedef struct { uint8_t kind; _Alignas(8) atom subject; bool timed; int64_t nanos; } effect;

_Static_assert(sizeof(slot) == 24 && sizeof(result) == 20 && sizeof(effect) == 40, "build for wasm32");

IMPORT("facts") void scruple_host_facts(const char *, size_t, void *, size_t, result *);
IMPORT("past") void scruple_host_past(const char *, size_t, void *, size_t, uint32_t, result *);
IMPORT("log") void scruple_host_log(const char *, size_t);

/* Everything that a call allocates is freed together. */
typedef struct block { struct block *next; _Alignas(8) char bytes[]; } block;
static block *blocks;

static struct {
    uint8_t kind;
    bool answered;
    const char *misuse;
    size_t capacity;
    result result;
} call;

/* The extra byte ends the host's text with a NUL. */
static void *allocate(size_t size) {
    block *fresh = size < SIZE_MAX / 2 ? calloc(1, sizeof(block) + size + 1) : NULL;
    if (!fresh) __builtin_trap();
    fresh->next = blocks;
    blocks = fresh;
    return fresh->bytes;
}

static void release(void) {
    for (block *next; blocks; blocks = next) {
        next = blocks->next;
        free(blocks);
    }
}

__attribute__((export_name("cabi_realloc"))) void *scruple_grow(const void *old, size_t had, size_t align, size_t size) {
    (void)align;
    void *fresh = allocate(size);
    return had ? memcpy(fresh, old, had < size ? had : size) : fresh;
}

static scruple_string copy_text(const char *text) {
    size_t length = text ? strlen(text) : 0;
    return (scruple_string){scruple_grow(text, length, 1, length), length};
}

static scruple_value copy_value(scruple_value value) {
    if (value.kind == SCRUPLE_TEXT || value.kind == SCRUPLE_JSON) {
        value.text.bytes = scruple_grow(value.text.bytes, value.text.length, 1, value.text.length);
    }
    return value;
}

static list copy_row(scruple_row row) {
    scruple_value *values = allocate(row.count * sizeof *values);
    for (size_t i = 0; i < row.count; i++) {
        if (row.values[i].kind == SCRUPLE_ANY) call.misuse = "`scruple_any` can only stand in a pattern";
        values[i] = copy_value(row.values[i]);
    }
    return (list){values, row.count};
}

static list copy_pattern(scruple_row row) {
    slot *slots = allocate(row.count * sizeof *slots);
    for (size_t i = 0; i < row.count; i++) {
        slots[i] = (slot){row.values[i].kind != SCRUPLE_ANY, copy_value(row.values[i])};
    }
    return (list){slots, row.count};
}

static bool answering(uint8_t kind) {
    if (call.kind != kind) call.misuse = "it answered as another kind of function";
    return call.kind == kind;
}

static void append(uint8_t kind, const void *item, size_t size) {
    if (!answering(kind)) return;
    list *answer = &call.result.items;
    if (answer->count == call.capacity) {
        call.capacity = 2 * call.capacity + 4;
        answer->items = scruple_grow(answer->items, answer->count * size, 8, call.capacity * size);
    }
    memcpy((char *)answer->items + size * answer->count++, item, size);
}

void scruple_holds(bool holds, const char *reason) {
    call.answered = answering(SCRUPLE_PREDICATE);
    if (call.answered) call.result.verdict = (verdict){.holds = holds, .has_reason = reason, .reason = copy_text(reason)};
}

void scruple_yield(scruple_row outputs) {
    list row = copy_row(outputs);
    append(SCRUPLE_EVALUATOR, &row, sizeof row);
}

static void ask(uint8_t kind, const char *name, list args, const int64_t *nanos) {
    effect asked = {kind, {copy_text(name), args}, nanos != NULL, nanos ? *nanos : 0};
    append(SCRUPLE_REPAIR, &asked, sizeof asked);
}

void scruple_act(const char *name, scruple_row args) { ask(ACT, name, copy_row(args), NULL); }
void scruple_assert(const char *name, scruple_row args) { ask(ASSERT, name, copy_row(args), NULL); }
void scruple_retract(const char *name, scruple_row matching) { ask(RETRACT, name, copy_pattern(matching), NULL); }
void scruple_block(const char *name, scruple_row matching) { ask(BLOCK, name, copy_pattern(matching), NULL); }
void scruple_block_for(const char *name, scruple_row matching, int64_t nanos) {
    ask(BLOCK, name, copy_pattern(matching), &nanos);
}

const char *scruple_facts(const char *name, scruple_row matching, scruple_rows *found) {
    result read;
    scruple_host_facts(name, strlen(name), copy_pattern(matching).items, matching.count, &read);
    *found = (scruple_rows){read.items.items, read.failed ? 0 : read.items.count};
    return read.failed ? read.error.bytes : NULL;
}

const char *scruple_past(const char *name, scruple_row matching, uint32_t limit, scruple_occurrences *found) {
    result read;
    scruple_host_past(name, strlen(name), copy_pattern(matching).items, matching.count, limit, &read);
    *found = (scruple_occurrences){read.items.items, read.failed ? 0 : read.items.count};
    return read.failed ? read.error.bytes : NULL;
}

void scruple_log(const char *message) { scruple_host_log(message, strlen(message)); }

const char *scruple_json_field(const char *json, const char *name) {
    static const char space[] = " \t\r\n";
    for (int depth = 0; *json; json++) {
        depth += (*json == '{' || *json == '[') - (*json == '}' || *json == ']');
        if (*json != '"') continue;
        const char *key = ++json;
        while (*json && *json != '"') json += json[0] == '\\' && json[1] ? 2 : 1;
        if (!*json) break;
        const char *after = json + 1 + strspn(json + 1, space);
        size_t length = (size_t)(json - key);
        if (depth == 1 && *after == ':' && length == strlen(name) && !memcmp(key, name, length)) {
            return after + 1 + strspn(after + 1, space);
        }
    }
    return NULL;
}

static result *finish(const char *error) {
    if (error) call.result = (result){.failed = true, .error = copy_text(error)};
    return &call.result;
}

static result *run(uint8_t kind, uint32_t index, const scruple_value *inputs, size_t count) {
    memset(&call, 0, sizeof call);
    call.kind = kind;
    const scruple_function *function = index < scruple_plugin.count ? &scruple_plugin.functions[index] : NULL;
    if (!function || function->kind != kind || function->inputs != count) return finish("the plugin has no such function");
    const char *error = function->body(inputs);
    if (!error) error = call.misuse;
    if (!error && kind == SCRUPLE_PREDICATE && !call.answered) error = "a predicate must call `scruple_holds`";
    return finish(error);
}

EXPORT("configure") result *scruple_export_configure(const char *settings, size_t length) {
    (void)length;
    memset(&call, 0, sizeof call);
    if (scruple_plugin.configure) return finish(scruple_plugin.configure(settings));
    return finish(strchr(settings, '"') ? "bad settings: the plugin takes none" : NULL);
}

EXPORT("describe") list *scruple_export_describe(void) {
    static list described;
    signature *signatures = allocate(scruple_plugin.count * sizeof *signatures);
    for (size_t i = 0; i < scruple_plugin.count; i++) {
        const scruple_function *f = &scruple_plugin.functions[i];
        signatures[i] = (signature){copy_text(f->name), f->kind, f->inputs, f->outputs, copy_text(f->doc)};
    }
    described = (list){signatures, scruple_plugin.count};
    return &described;
}

EXPORT("holds") result *scruple_export_holds(uint32_t index, const scruple_value *inputs, size_t count) {
    return run(SCRUPLE_PREDICATE, index, inputs, count);
}

EXPORT("evaluate") result *scruple_export_evaluate(uint32_t index, const scruple_value *inputs, size_t count) {
    return run(SCRUPLE_EVALUATOR, index, inputs, count);
}

EXPORT("repair") result *scruple_export_repair(uint32_t index, const scruple_value *inputs, size_t count) {
    return run(SCRUPLE_REPAIR, index, inputs, count);
}

RELEASE_AFTER(configure)
RELEASE_AFTER(describe)
RELEASE_AFTER(holds)
RELEASE_AFTER(evaluate)
RELEASE_AFTER(repair)

/* The C library's formatted output imports these from WASI 0.1, which a component cannot. What is printed is logged. */
#define WASI(name) __imported_wasi_snapshot_preview1_##name
enum { BAD_DESCRIPTOR = 8 };

int32_t WASI(fd_write)(int32_t descriptor, const scruple_string *parts, size_t count, size_t *written) {
    if (descriptor != 1 && descriptor != 2) return BAD_DESCRIPTOR;
    size_t total = 0;
    for (size_t i = 0; i < count; i++) total += parts[i].length;
    char *line = allocate(total), *end = line;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].length) end = (char *)memcpy(end, parts[i].bytes, parts[i].length) + parts[i].length;
    }
    *written = total;
    if (total && line[total - 1] == '\n') total--;
    if (total) scruple_host_log(line, total);
    return 0;
}

/* Some versions of the library reach WASI from `close` by a name that C cannot spell. */
int close(int descriptor) { return (void)descriptor, -1; }
int32_t WASI(fd_close)(int32_t descriptor) { return (void)descriptor, BAD_DESCRIPTOR; }
int32_t WASI(fd_fdstat_get)(int32_t descriptor, void *status) { return (void)descriptor, (void)status, BAD_DESCRIPTOR; }
int32_t WASI(fd_seek)(int32_t descriptor, int64_t offset, int32_t whence, void *position) {
    return (void)descriptor, (void)offset, (void)whence, (void)position, BAD_DESCRIPTOR;
}
_Noreturn void WASI(proc_exit)(int32_t status) { (void)status, __builtin_trap(); }
