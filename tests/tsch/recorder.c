/* A stand-in for the stack, which prints each call. The first argument is the node's address, and the others are
 * events: "beacon ADDRESS" while scanning, "lost ADDRESS" for a lost keep-alive and the neighbour that TSCH then
 * picks, "wait" for the timers, and "frame BYTES". */
#include <stdlib.h>
#ifdef WHOLE_NODE
#include "node.c"
#else
#include "schedule.h"
#endif
#ifndef POWER_RESULT
#define POWER_RESULT RADIO_RESULT_OK
#endif

linkaddr_t linkaddr_node_addr;
const linkaddr_t tsch_broadcast_address = { { 255, 255, 255, 255, 255, 255, 255, 255 } };
const uint16_t tsch_timeslot_timing_us_10000[] = { 10000 }, tsch_timeslot_timing_us_15000[] = { 15000 };
const uint16_t another_timing[] = { 20000 };
int tsch_is_associated;
uint8_t *nullnet_buf;
uint16_t nullnet_len;

static struct tsch_slotframe frame;
static struct tsch_neighbor neighbours[256], *time_source;
static int join_priority;
static void (*due)(void *);
static input_callback receive;
static char **events;

void print_bytes(const void *bytes, size_t count) {
  for(size_t i = 0; i < count; i++) printf("%02x", ((const uint8_t *)bytes)[i]);
}
static int end_with(const linkaddr_t *address) {
  print_bytes(address, 8);
  return puts("") >= 0;
}
static size_t parse(const char *text, uint8_t *bytes) {
  for(size_t i = 0; i < strlen(text) / 2; i++) sscanf(text + 2 * i, "%2hhx", &bytes[i]);
  return strlen(text) / 2;
}

int tsch_schedule_remove_all_slotframes(void) { return puts("clear"); }
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t handle, uint16_t size) {
  printf("frame %d %d\n", handle, size);
  return &frame;
}
struct tsch_slotframe *tsch_schedule_get_slotframe_by_handle(uint16_t handle) { return handle ? NULL : &frame; }
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *in, uint8_t options, enum link_type type,
                                         const linkaddr_t *to, uint16_t slot, uint16_t offset, uint8_t replace) {
  static struct tsch_link link;
  printf("link %d %d %d %d ", options, type, slot, offset);
  end_with(to);
  return in && (replace || !slot) ? &link : NULL;
}
int tsch_schedule_remove_link_by_offsets(struct tsch_slotframe *in, uint16_t slot, uint16_t offset) {
  printf("unlink %d %d\n", slot, offset);
  return in != NULL;
}
struct tsch_neighbor *tsch_queue_get_nbr(const linkaddr_t *address) {
  neighbours[address->u8[7]].address = *address;
  return &neighbours[address->u8[7]];
}
struct tsch_neighbor *tsch_queue_get_time_source(void) { return time_source; }
int tsch_queue_update_time_source(const linkaddr_t *address) {
  struct tsch_neighbor *before = time_source;
  if((time_source = tsch_queue_get_nbr(address)) != before) {
    printf("time source ");
    end_with(address);
#ifdef TSCH_CALLBACK_NEW_TIME_SOURCE
    TSCH_CALLBACK_NEW_TIME_SOURCE(before, time_source);
#endif
  }
  return 1;
}
void tsch_set_join_priority(uint8_t priority) { join_priority = priority; }
void tsch_set_coordinator(int enable) { printf("coordinator %d\n", enable); }
void tsch_disassociate(void) { tsch_is_associated = 0; }
void ctimer_set(struct ctimer *timer, clock_time_t ticks, void (*call)(void *), void *data) {
  due = timer && !data && ticks <= CLOCK_SECOND ? call : NULL;
}
void etimer_set(struct etimer *timer, clock_time_t ticks) { printf("timer %u\n", timer ? (unsigned)ticks : 0); }
void etimer_reset(struct etimer *timer) { (void)timer; }
unsigned long clock_seconds(void) { return 0x07070707; }
unsigned short random_rand(void) { return 512; }
void nullnet_set_input_callback(input_callback callback) { receive = callback; }

static radio_result_t set_value(unsigned what, int value) {
  printf("power %d\n", value);
  return what == RADIO_PARAM_TXPOWER ? POWER_RESULT : RADIO_RESULT_INVALID_VALUE;
}
static int on(void) { return puts("on") >= 0; }
static int output(const linkaddr_t *to) {
  printf("output ");
  print_bytes(nullnet_buf, nullnet_len);
  printf(" to ");
  return end_with(to);
}
const struct radio_driver NETSTACK_RADIO = { set_value };
const struct mac_driver NETSTACK_MAC = { on };
const struct network_driver NETSTACK_NETWORK = { output };

/* Plays the events up to the next "wait". */
void wait_for_timer(void) {
  for(; *events && strcmp(*events, "wait"); events += 2) {
    union { linkaddr_t address; uint8_t bytes[128]; } given;
    const size_t length = parse(events[1], given.bytes);
    if(!strcmp(*events, "frame")) {
      receive(given.bytes, length, NULL, NULL);
      continue;
    }
    tsch_queue_update_time_source(&given.address);
    if(!strcmp(*events, "lost")) {
      join_priority = 9;
      continue;
    }
    tsch_is_associated = 1;
#ifdef TSCH_CALLBACK_JOINING_NETWORK
    TSCH_CALLBACK_JOINING_NETWORK();
#else
    dcp_schedule_follow_parent();
#endif
  }
  if(!*events++) {
    printf("associated %d, join priority %d, sink %d\n", tsch_is_associated, join_priority, dcp_schedule_is_sink());
    exit(0);
  }
  void (*call)(void *) = due;
  due = NULL;
  if(call) call(NULL);
}

int main(int count, char **arguments) {
  parse(arguments[count > 1], linkaddr_node_addr.u8);
  events = arguments + 2;
#ifdef WHOLE_NODE
  autostart(PROCESS_EVENT_TIMER, NULL);
#else
  const enum dcp_status status = dcp_schedule_install();
  if(count == 2) return status;
#endif
  while(1) wait_for_timer();
}
