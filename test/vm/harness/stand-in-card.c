// A driver for tests. No emulated card has an eswitch, DCB or every setting of a VF, so this one's link, standin0,
// stores what the kernel hands it and gives that back. It shows that requests arrive whole, and nothing of their effect.
#include <linux/etherdevice.h>
#include <linux/if_vlan.h>
#include <linux/module.h>
#include <net/dcbnl.h>
#include <net/devlink.h>

#define MAX_VFS 200

static struct devlink *devlink;
static struct net_device *link;

static unsigned int vf_count, autoprobe = 1;
static struct ifla_vf_info vfs[MAX_VFS];

static ssize_t sriov_totalvfs_show(struct device *dev, struct device_attribute *attr, char *text) {
  return sysfs_emit(text, "%u\n", MAX_VFS);
}

static ssize_t sriov_numvfs_show(struct device *dev, struct device_attribute *attr, char *text) {
  return sysfs_emit(text, "%u\n", vf_count);
}

static ssize_t sriov_numvfs_store(struct device *dev, struct device_attribute *attr, const char *text, size_t size) {
  unsigned int count;
  if (kstrtouint(text, 0, &count) || count > MAX_VFS) return -ERANGE;
  if (count && vf_count) return -EBUSY;
  for (int vf = 0; vf < MAX_VFS; vf++) vfs[vf] = (struct ifla_vf_info){.vf = vf, .vlan_proto = htons(ETH_P_8021Q)};
  vf_count = count;
  return size;
}

static ssize_t sriov_drivers_autoprobe_show(struct device *dev, struct device_attribute *attr, char *text) {
  return sysfs_emit(text, "%u\n", autoprobe);
}

static ssize_t sriov_drivers_autoprobe_store(struct device *dev, struct device_attribute *attr, const char *text,
                                             size_t size) {
  return kstrtouint(text, 0, &autoprobe) ?: size;
}

static DEVICE_ATTR_RO(sriov_totalvfs);
static DEVICE_ATTR_RW(sriov_numvfs);
static DEVICE_ATTR_RW(sriov_drivers_autoprobe);
static struct attribute *card_attrs[] = {&dev_attr_sriov_totalvfs.attr, &dev_attr_sriov_numvfs.attr,
                                         &dev_attr_sriov_drivers_autoprobe.attr, NULL};
ATTRIBUTE_GROUPS(card);

// The kernel asks a device's bus how many VFs it has, and only the PCI bus answers. So the card is on a bus of its own.
static int count_vfs(struct device *dev) { return vf_count; }
static const struct bus_type bus = {.name = "standin", .num_vf = count_vfs};
static struct device device = {.init_name = "card0", .bus = &bus, .groups = card_groups};

static int get_vf(struct net_device *dev, int vf, struct ifla_vf_info *info) { return *info = vfs[vf], 0; }
static int set_mac(struct net_device *dev, int vf, u8 *mac) { return ether_addr_copy(vfs[vf].mac, mac), 0; }
static int set_spoof_check(struct net_device *dev, int vf, bool on) { return vfs[vf].spoofchk = on, 0; }
static int set_trust(struct net_device *dev, int vf, bool on) { return vfs[vf].trusted = on, 0; }

static int set_vlan(struct net_device *dev, int vf, u16 id, u8 qos, __be16 protocol) {
  return vfs[vf].vlan = id, vfs[vf].qos = qos, vfs[vf].vlan_proto = protocol, 0;
}

static int set_rate(struct net_device *dev, int vf, int min, int max) {
  return vfs[vf].min_tx_rate = min, vfs[vf].max_tx_rate = max, 0;
}

static netdev_tx_t transmit(struct sk_buff *frame, struct net_device *dev) {
  dev_kfree_skb(frame);
  return NETDEV_TX_OK;
}

static int open(struct net_device *dev) { return netif_carrier_on(dev), 0; }

static const struct net_device_ops link_ops = {
    .ndo_open = open,
    .ndo_start_xmit = transmit,
    .ndo_get_vf_config = get_vf,
    .ndo_set_vf_mac = set_mac,
    .ndo_set_vf_vlan = set_vlan,
    .ndo_set_vf_rate = set_rate,
    .ndo_set_vf_spoofchk = set_spoof_check,
    .ndo_set_vf_trust = set_trust,
};

static u16 mode;
static u8 inline_mode;
static enum devlink_eswitch_encap_mode encap_mode;

// Like real drivers, it refuses another mode while it has VFs.
#define ESWITCH_SETTING(name, type)                                                            \
  static int get_##name(struct devlink *devlink, type *value) { return *value = name, 0; }     \
  static int set_##name(struct devlink *devlink, type value, struct netlink_ext_ack *extack) { \
    return vf_count ? -EBUSY : (name = value, 0);                                              \
  }
ESWITCH_SETTING(mode, u16)
ESWITCH_SETTING(inline_mode, u8)
ESWITCH_SETTING(encap_mode, enum devlink_eswitch_encap_mode)

static const struct devlink_ops eswitch_ops = {
    .eswitch_mode_get = get_mode,
    .eswitch_mode_set = set_mode,
    .eswitch_inline_mode_get = get_inline_mode,
    .eswitch_inline_mode_set = set_inline_mode,
    .eswitch_encap_mode_get = get_encap_mode,
    .eswitch_encap_mode_set = set_encap_mode,
};

// The tests read these in /sys/module/stand_in_card/parameters.
static u8 dcb_state, pfc_state, pfc[8], group_bandwidth[8];
module_param(dcb_state, byte, 0444);
module_param_array(pfc, byte, NULL, 0444);
module_param_array(group_bandwidth, byte, NULL, 0444);

static u8 dcbx = DCB_CAP_DCBX_HOST | DCB_CAP_DCBX_VER_CEE;

static u8 get_state(struct net_device *dev) { return dcb_state; }
static u8 set_state(struct net_device *dev, u8 state) { return dcb_state = state, 0; }
static u8 get_pfc_state(struct net_device *dev) { return pfc_state; }
static void set_pfc_state(struct net_device *dev, u8 state) { pfc_state = state; }
static void get_pfc(struct net_device *dev, int priority, u8 *on) { *on = pfc[priority]; }
static void set_pfc(struct net_device *dev, int priority, u8 on) { pfc[priority] = on; }
static void set_class(struct net_device *dev, int class, u8 strict, u8 group, u8 percent, u8 priorities) {}
static void set_group(struct net_device *dev, int group, u8 percent) { group_bandwidth[group] = percent; }
static void set_receive_group(struct net_device *dev, int group, u8 percent) {}
static int get_classes(struct net_device *dev, int feature, u8 *count) { return *count = 8, 0; }
static u8 commit(struct net_device *dev) { return 0; }
static u8 get_dcbx(struct net_device *dev) { return dcbx; }
static u8 set_dcbx(struct net_device *dev, u8 flags) { return dcbx = flags, 0; }

static u8 get_capability(struct net_device *dev, int id, u8 *value) {
  *value = id == DCB_CAP_ATTR_DCBX ? dcbx : id == DCB_CAP_ATTR_PG_TCS || id == DCB_CAP_ATTR_PFC_TCS ? 0x80 : 1;
  return 0;
}

static const struct dcbnl_rtnl_ops dcb_ops = {
    .getstate = get_state,
    .setstate = set_state,
    .getpfcstate = get_pfc_state,
    .setpfcstate = set_pfc_state,
    .getpfccfg = get_pfc,
    .setpfccfg = set_pfc,
    .setpgtccfgtx = set_class,
    .setpgtccfgrx = set_class,
    .setpgbwgcfgtx = set_group,
    .setpgbwgcfgrx = set_receive_group,
    .getnumtcs = get_classes,
    .setall = commit,
    .getcap = get_capability,
    .getdcbx = get_dcbx,
    .setdcbx = set_dcbx,
};

// There is no way to unload it: it lasts as long as its virtual machine.
static int __init add_card(void) {
  int error = bus_register(&bus) ?: device_register(&device);
  if (error) return error;
  devlink = devlink_alloc(&eswitch_ops, 0, &device);
  link = alloc_netdev(0, "standin%d", NET_NAME_ENUM, ether_setup);
  if (!devlink || !link) return -ENOMEM;
  devlink_register(devlink);
  link->netdev_ops = &link_ops;
  link->dcbnl_ops = &dcb_ops;
  eth_hw_addr_random(link);
  SET_NETDEV_DEV(link, &device);
  netif_carrier_off(link);
  return register_netdev(link);
}

module_init(add_card);
MODULE_DESCRIPTION("A card that stores its SR-IOV, eswitch and DCB settings");
// The kernel offers devlink only to a module that declares a licence compatible with its own.
MODULE_LICENSE("Dual MIT/GPL");
