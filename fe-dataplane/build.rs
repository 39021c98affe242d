//! Compiles the XDP program, which the library embeds.

fn main() {
    forces_toolchain::build_script("fe-ebpf", "../fe-ebpf");
}
