// An XDP program that drops untagged IPv4 from UDP port 666, which is HOOKED_PORT in probe.rs.

struct xdp_md {
    unsigned int data;
    unsigned int data_end;
};

enum { XDP_DROP = 1, XDP_PASS = 2 };

__attribute__((section("xdp"))) int hook(struct xdp_md *context) {
    unsigned char *frame = (unsigned char *)(long)context->data;
    if (frame + 36 > (unsigned char *)(long)context->data_end)
        return XDP_PASS;
    int is_ipv4 = frame[12] == 8 && frame[13] == 0 && frame[14] == 0x45;
    return is_ipv4 && (frame[34] << 8 | frame[35]) == 666 ? XDP_DROP : XDP_PASS;
}
