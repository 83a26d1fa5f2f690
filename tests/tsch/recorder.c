/* Installs the schedule on the node whose address is the argument, and prints each call. */
#include <stdio.h>
#include "schedule.h"

linkaddr_t linkaddr_node_addr;
const linkaddr_t tsch_broadcast_address = { { 255, 255, 255, 255, 255, 255, 255, 255 } };

static void end_with(const linkaddr_t *address) {
  for(int i = 0; i < 8; i++) printf("%02x", address->u8[i]);
  puts("");
}
int tsch_schedule_remove_all_slotframes(void) { return puts("clear"); }
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t handle, uint16_t size) {
  static struct tsch_slotframe frame;
  printf("frame %d %d\n", handle, size);
  return &frame;
}
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *frame, uint8_t options, enum link_type type,
                                         const linkaddr_t *to, uint16_t slot, uint16_t offset, uint8_t replace) {
  static struct tsch_link link;
  printf("link %d %d %d %d ", options, type, slot, offset);
  end_with(to);
  return frame && replace ? &link : NULL;
}
int tsch_queue_update_time_source(const linkaddr_t *parent) {
  printf("parent ");
  end_with(parent);
  return 1;
}
static int set_value(unsigned what, int value) {
  printf("power %d\n", value);
  return what != RADIO_PARAM_TXPOWER;
}
const struct radio_driver NETSTACK_RADIO = { set_value };

int main(int count, char **arguments) {
  for(int i = 0; count > 1 && i < 8; i++) sscanf(arguments[1] + 2 * i, "%2hhx", &linkaddr_node_addr.u8[i]);
  return dcp_schedule_install();
}
